/* The work for each row: Coulomb counting, and adding the row's voltage to the block.
 *
 * Python: socml/estimators/auto/filter/_count.py
 */

/* This bounds a block's sums if the clock has stopped. */
#define MAX_BLOCK_ROWS 100000

/* The time constant of circuit state j. It is the same at every SOC and temperature. */
static inline float time_constant_of(int j)
{
    return time_constants[j].minimum;
}

/* H corrects the RC pairs for the sensor's offset. The hysteresis saturates, so it is corrected here. */
static void pass_time(Track *track, float rate, float offset, float seconds)
{
    gauge_response *response = &track->response;
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        const float driving = j == HYSTERESIS_STATE ? rate - offset : rate;
        const float gone =
            settle(response->forced, response->forced_lost, j, time_constant_of(j), driving, seconds);
        response->decay[j] -= gone * response->decay[j];
        if (response->decay[j] < NEGLIGIBLE_DECAY) {
            response->decay[j] = 0.0f;
        }
    }
    accumulate(&track->block.seconds, &track->block.seconds_lost, seconds);
    track->monitor.age_s += seconds;
}

/* Assume that the battery rested during a gap, and request a reinitialisation in case it did not. */
static void cross_gap(Track *track, float gap_s)
{
    gauge_pending *pending = &track->pending;
    const float hours = gap_s / HOUR_S;
    pass_time(track, 0.0f, 0.0f, gap_s);
    track->block.count_variance += square(lesser(tuning.gap_soc_per_hour * hours, tuning.gap_max_soc));
    pending->spread =
        (pending->probability > 0.0f ? pending->spread : MIN_GAP_SPREAD) + tuning.gap_c_rate * hours;
    pending->probability = greater(pending->probability, cell.gap_use_prior);
    pending->n_unconfirmed = 0;
}

/* Add a row's charge to the block. Return the variance of the current that slow sampling misses. */
static float count(Track *track, float step_s, float rate)
{
    Block *block = &track->block;
    gauge_monitor *monitor = &track->monitor;
    const float hours = step_s / HOUR_S, jump = isnan(monitor->rate) ? 0.0f : rate - monitor->rate;
    monitor->rate = rate;
    pass_time(track, rate, track->summary.x[X_CURRENT_OFFSET], step_s);
    block->counted_h += hours;
    accumulate(&block->charge, &block->charge_lost, rate * hours);
    block->throughput += fabsf(rate) * hours;
    monitor->current_step_variance +=
        tuning.current_step_smoothing * (jump * jump / 2.0f - monitor->current_step_variance);
    if (has_current_fault(monitor)) {
        block->count_variance += square(tuning.gap_c_rate) * UNKNOWN_LOAD_CORRELATION_H * hours;
    }
    if (step_s <= tuning.slow_step_ratio * cell.typical_step_s) {
        return 0.0f;
    }
    const float unsampled =
        (monitor->current_step_variance + jump * jump / 2.0f) / 2.0f * (1.0f - cell.typical_step_s / step_s);
    block->count_variance += unsampled * square(hours) * lesser(step_s / tuning.current_correlation_s, 1.0f);
    return unsampled;
}

/* The voltage of the RC pairs after a 1C step of this duration. The coefficients stay in `work`. */
static float pairs_gain(const Track *track, const Place *place, float seconds, Work *work)
{
    look_up(place, locate_soc(track->summary.x[X_SOC]), work);
    float gain = 0.0f;
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const float reached = -expm1f(-seconds / time_constant_of(1 + pair));
        gain += (work->coefficients[PAIRS + 2 * pair] + work->coefficients[PAIRS + 2 * pair + 1]) * reached;
    }
    return gain;
}

static void add_to_block(Track *track, float volts, float celsius, const float *terms)
{
    Block *block = &track->block;
    for (int column = 0; column < N_TERMS; column++) {
        block->terms[column] += terms[column];
    }
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        block->decay[j] += track->response.decay[j];
    }
    block->n_rows++;
    accumulate(&block->volts, &block->volts_lost, volts);
    block->celsius += celsius;
    block->charge_at_row += block->charge;
}

/* Whether the block is long enough for a step of the filter.
 *
 * Blocks are short after a reinitialisation and then grow. None is shorter than the sampling period of
 * training, since the circuit is not valid over shorter times.
 */
static bool block_is_due(const Track *track)
{
    const float young_s = BLOCK_FRACTION * tuning.first_block_s + tuning.block_growth * track->monitor.age_s;
    const float min_s = BLOCK_FRACTION * cell.typical_step_s;
    const float seconds = greater(lesser(BLOCK_FRACTION * tuning.block_s, young_s), min_s);
    return track->block.seconds >= seconds || track->block.n_rows >= MAX_BLOCK_ROWS;
}

/* The SOC at the last row: that at the end of the last block, plus the charge counted since. */
static float present_soc(const Track *track)
{
    const float *x = track->summary.x;
    const Block *block = &track->block;
    return x[X_SOC] + (1.0f + x[X_INV_SOH_EXCESS]) * (block->charge - x[X_CURRENT_OFFSET] * block->counted_h);
}
