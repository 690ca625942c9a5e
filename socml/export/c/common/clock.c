/* From samples as they arrive to rows that a filter can use: steps, gaps and missing values.
 *
 * Python: socml/_data/clock.py
 * Python: socml/_data/gaps.py
 */

/* Beyond these a value is no reading at all, and its square might overflow. */
#define LONGEST_GAP_S 1e9f
#define WILDEST_C 1e4f

/* A sample of the battery that was fitted. Its current flowed over the step that ends at it.
 * A row that ends a gap has no step. The voltage is NaN wherever it cannot be used. */
typedef struct {
    float step_s;
    float current_a;
    float voltage_v;
    float temperature_c;
    float gap_s;
    /* Of the lowest and the highest cell of a pack, or NaN. */
    float min_cell_v;
    float max_cell_v;
} Row;

static inline bool is_duration(float seconds)
{
    return seconds >= 0.0f && seconds < INFINITY;
}

/* Whether a step is a gap. The sampling period is 0 until a run has taken a step. */
static bool judge_step(gauge_clock *clock, float step_s, float current_a)
{
    const bool has_period = clock->period_s > 0.0f;
    const float limit_s =
        has_period ? clamp(GAP_PERIODS * clock->period_s, SHORTEST_GAP_S, LONGEST_STEP_S) : LONGEST_STEP_S;
    const bool steady = fabsf(current_a - clock->current_a) < STEADY_FRACTION * fabsf(current_a) &&
                        step_s <= LONGEST_STEADY_STEP_S;
    if (step_s <= limit_s || steady) {
        if (step_s > 0.0f) {
            clock->period_s = greater(step_s, PERIOD_DECAY_PER_ROW * clock->period_s);
        }
        return false;
    }
    clock->period_s = has_period ? limit_s : 0.0f;
    return true;
}

/* A missing current or temperature holds its last value. Every comparison with NaN is false. */
static Row fill(gauge_clock *clock, float dt_s, float current_a, float voltage_v, float temperature_c)
{
    const bool has_time = is_duration(dt_s), has_current = fabsf(current_a) <= battery.wildest_a;
    const bool has_voltage = voltage_v >= MIN_VOLTAGE_V && voltage_v <= battery.wildest_v;
    const float seconds = lesser(clock->off_s + (has_time ? dt_s : 0.0f), LONGEST_GAP_S);
    const float held_a = has_current ? current_a : clock->current_a;
    /* However short, a time without power holds no known charge. */
    const bool is_gap = judge_step(clock, seconds, held_a) || clock->off_s > 0.0f;
    clock->off_s = 0.0f;
    clock->current_a = held_a;
    if (fabsf(temperature_c) <= WILDEST_C) {
        clock->temperature_c = temperature_c;
    }
    return (Row){
        .step_s = is_gap ? 0.0f : seconds,
        .current_a = held_a / battery.parallel,
        .voltage_v = has_time && has_current && has_voltage ? voltage_v / battery.series : NAN,
        .temperature_c = clock->temperature_c,
        .gap_s = is_gap ? seconds : 0.0f,
    };
}
