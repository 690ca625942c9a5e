/* TIMED(n), as the first line of a function, has board.c time each call of it as step number n. */
#include <stdint.h>

typedef struct {
    int step;
    uint32_t began;
    uint32_t outer_nested_ticks;
} Call;

Call enter_step(int step);
void leave_step(const Call *call);

#define TIMED(step) __attribute__((cleanup(leave_step))) const Call timed_call = enter_step(step)
