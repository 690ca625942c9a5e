/* Runs an export named cell on an emulated Cortex-M4F, and measures each call's instructions and stack.
 *
 * It reads the host's file `samples`, and writes `results` and `steps`, by semihosting.
 */
#include <stdint.h>
#include <string.h>

#include "cell.h"
#include "timed.h"

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { READ_BINARY = 1, WRITE_BINARY = 5, EXIT_OK = 0x20026, EXIT_FAULT = 0x20023 };
enum { PAINTED_WORDS = 1024, CALIBRATION_LAPS = 500000, INSTRUCTIONS_PER_LAP = 2, MAX_STEPS = 32 };

#define PAINT 0xC5C5C5C5u
#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define FPU_ACCESS (0xFu << 20)
#define TIMER ((volatile Timer *)0x40000000u)

/* It counts down. Under QEMU's -icount, every instruction takes the same time. */
typedef struct {
    uint32_t enabled;
    uint32_t value;
    uint32_t reload;
} Timer;

typedef struct {
    float starts_run;
    float dt_s;
    float current_a;
    float voltage_v;
    float temperature_c;
    float min_cell_v;
    float max_cell_v;
    float power_cycle; /* unused here, since every sample is saved and loaded */
} Sample;

typedef struct {
    cell_estimate estimate;
    float instructions;
    float save_instructions;
    float load_instructions;
    float stack_bytes;
} Result;

/* The first record of the results. */
typedef struct {
    float state_bytes;
    float seal_instructions;
} Preamble;

/* The worst that was seen of a TIMED function. Its instructions leave out those of nested TIMED calls. */
typedef struct {
    float instructions;
    float calls_per_sample;
} Step;

extern uint32_t stack_top;
static Step steps[MAX_STEPS];
static uint32_t n_calls[MAX_STEPS], max_ticks[MAX_STEPS], nested_ticks;
static cell_state state, loaded;
static uint8_t snapshot[CELL_SNAPSHOT_BYTES];

static uintptr_t ask_host(uintptr_t operation, uintptr_t argument)
{
    register uintptr_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uintptr_t open_file(const char *path, uintptr_t mode)
{
    const uintptr_t arguments[] = {(uintptr_t)path, mode, strlen(path)};
    return ask_host(SYS_OPEN, (uintptr_t)arguments);
}

/* Return whether all the bytes were read or written. */
static int transfer(uintptr_t operation, uintptr_t file, void *bytes, size_t size)
{
    const uintptr_t arguments[] = {file, (uintptr_t)bytes, size};
    return ask_host(operation, (uintptr_t)arguments) == 0;
}

static float instructions_per_tick(void)
{
    uint32_t laps = CALIBRATION_LAPS;
    const uint32_t before = TIMER->value;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(laps) : : "cc");
    return (float)(CALIBRATION_LAPS * INSTRUCTIONS_PER_LAP) / (float)(before - TIMER->value);
}

Call enter_step(int step)
{
    const uint32_t outer_nested_ticks = nested_ticks;
    nested_ticks = 0;
    return (Call){step, TIMER->value, outer_nested_ticks};
}

void leave_step(const Call *call)
{
    const uint32_t own_ticks = call->began - TIMER->value - nested_ticks;
    max_ticks[call->step] = own_ticks > max_ticks[call->step] ? own_ticks : max_ticks[call->step];
    n_calls[call->step]++;
    nested_ticks = call->outer_nested_ticks + (call->began - TIMER->value);
}

static void record_steps(float per_tick)
{
    for (int k = 0; k < MAX_STEPS; k++) {
        steps[k].instructions = per_tick * (float)max_ticks[k];
        if ((float)n_calls[k] > steps[k].calls_per_sample) {
            steps[k].calls_per_sample = (float)n_calls[k];
        }
    }
}

static __attribute__((noinline)) void measure(const Sample *one, float per_tick, Result *result)
{
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int depth = 1; depth <= PAINTED_WORDS; depth++) {
        top[-depth] = PAINT;
    }
    memset(n_calls, 0, sizeof n_calls);
    uint32_t before = TIMER->value;
    result->estimate = cell_update_with_cells(&state, one->dt_s, one->current_a, one->voltage_v,
                                              one->temperature_c, one->min_cell_v, one->max_cell_v);
    result->instructions = per_tick * (float)(before - TIMER->value);
    record_steps(per_tick);
    before = TIMER->value;
    cell_save(&state, snapshot);
    result->save_instructions = per_tick * (float)(before - TIMER->value);
    before = TIMER->value;
    if (cell_load(&loaded, snapshot, 1.0f) != CELL_RESUMED) {
        ask_host(SYS_EXIT, EXIT_FAULT);
    }
    result->load_instructions = per_tick * (float)(before - TIMER->value);
    int depth = PAINTED_WORDS;
    while (top[-depth] == PAINT) {
        depth--;
    }
    result->stack_bytes = (float)(depth * (int)sizeof *top);
}

static __attribute__((noinline)) void run(void)
{
    const uintptr_t samples = open_file("samples", READ_BINARY), results = open_file("results", WRITE_BINARY);
    TIMER->reload = TIMER->value = UINT32_MAX;
    TIMER->enabled = 1;
    const float per_tick = instructions_per_tick();

    cell_init(&state);
    const uint32_t before = TIMER->value;
    cell_seal(&state);
    Preamble preamble = {sizeof state, per_tick * (float)(before - TIMER->value)};
    transfer(SYS_WRITE, results, &preamble, sizeof preamble);

    for (Sample one; transfer(SYS_READ, samples, &one, sizeof one);) {
        Result result;
        if (one.starts_run != 0.0f) {
            cell_init(&state);
        }
        measure(&one, per_tick, &result);
        transfer(SYS_WRITE, results, &result, sizeof result);
    }
    transfer(SYS_WRITE, open_file("steps", WRITE_BINARY), steps, sizeof steps);
}

static void reset(void)
{
    CPACR |= FPU_ACCESS;
    __asm__ volatile("dsb\n isb" : : : "memory");
    run();
    ask_host(SYS_EXIT, EXIT_OK);
}

static void fault(void)
{
    ask_host(SYS_EXIT, EXIT_FAULT);
}

static const struct {
    uint32_t *stack_top;
    void (*reset)(void);
    void (*non_maskable)(void);
    void (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {&stack_top, reset, fault, fault};
