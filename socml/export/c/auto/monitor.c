/* The innovation monitor. It tests the filter, asks for reinitialisations and sets the status.
 *
 * Python: socml/estimators/auto/filter/_monitor.py
 */

/* Count a block's part of a pass through its SOC bin. Return the factor on the measurement noise.
 *
 * The model's error returns on each pass, so it must not count as new evidence.
 */
static float count_passes(gauge_monitor *monitor, float soc, float throughput)
{
    const float gone = -expm1f(-throughput / tuning.repeat_length);
    for (int bin = 0; bin < N_SOC_BINS; bin++) {
        monitor->passes[bin] -= gone * monitor->passes[bin];
    }
    const int here = soc > 0.0f ? (int)lesser(soc * N_SOC_BINS, N_SOC_BINS - 1.0f) : 0;
    monitor->passes[here] += throughput * N_SOC_BINS;
    return 1.0f + square(tuning.repeat_inflation * greater(monitor->passes[here] - 1.0f, 0.0f));
}

/* The battery may be another one now, so its next passes are new evidence. */
static void restart_tests(gauge_monitor *monitor)
{
    monitor->step_weight = 0.0f;
    monitor->long_term_growth = monitor->recent_growth;
    memset(monitor->passes, 0, sizeof monitor->passes);
}

static void request_reinitialisation(gauge_pending *pending)
{
    pending->probability = greater(pending->probability, tuning.divergence_prior);
    pending->spread = FLAT_PRIOR_SPREAD;
    pending->has_diverged = true;
}

/* Estimate the sensor's noise from differences of successive innovations, where slow errors cancel. */
static void estimate_noise(gauge_monitor *monitor, Innovation innovation, float n_rows)
{
    monitor->n_updates++;
    if (monitor->n_updates > BLOCKS_BEFORE_NOISE) {
        const float maximum = square(tuning.outlier_sigmas) * innovation.S;
        const float seen = lesser(square(innovation.volts - monitor->last_innovation_v) / 2.0f, maximum);
        const float smoothing =
            greater(1.0f / ((float)monitor->n_updates + PRIOR_NOISE_BLOCKS), tuning.noise_smoothing);
        monitor->noise_variance =
            greater(monitor->noise_variance + smoothing * (seen - innovation.R) * n_rows, 0.0f);
    }
    monitor->last_innovation_v = innovation.volts;
}

/* A voltage that turns round needs a step in the current. Relaxation and a falling OCV never turn. */
static void test_current(gauge_monitor *monitor, const Block *block)
{
    const float rate = block->terms[CHARGE] + block->terms[DISCHARGE];
    const float step_v = block->volts - monitor->last_block_v, step_rate = rate - monitor->last_block_rate;
    monitor->current_fault *= greater(1.0f - block->seconds / CURRENT_FAULT_DECAY_S, 0.0f);
    if (fabsf(step_v) > tuning.swing_v) {
        const bool is_followed = sign(step_v) * step_rate > MIN_FOLLOWING_C_RATE;
        if (is_followed || step_v * monitor->last_step_v < 0.0f) {
            const float is_fault = is_followed ? 0.0f : 1.0f;
            monitor->current_fault += SWING_SMOOTHING * (is_fault - monitor->current_fault);
        }
        monitor->last_step_v = step_v;
    }
    monitor->last_block_v = block->volts;
    monitor->last_block_rate = rate;
}

/* Measure the resistance on a step of the polarisation, in which slow errors cancel. */
static void measure_resistance(Track *track, float innovation_v, float polarisation_v)
{
    gauge_monitor *monitor = &track->monitor;
    const Block *block = &track->block;
    const float estimated = track->summary.growth, soc = track->summary.x[X_SOC];
    const float step_v = polarisation_v - monitor->last_polarisation_v;
    monitor->last_polarisation_v = polarisation_v;
    const bool is_mid_range = MIN_STEP_SOC < soc && soc < MAX_STEP_SOC;
    if (is_mid_range && block->seconds > 0.0f && fabsf(step_v) > tuning.min_step_v) {
        const float measured = clamp(estimated + (innovation_v - monitor->last_innovation_v) / step_v,
                                     estimated / MAX_STEP_FACTOR, estimated * MAX_STEP_FACTOR);
        const float weight = lesser(block->seconds / tuning.recent_resistance_s, MAX_SMOOTHING);
        if (fabsf(block->celsius - monitor->step_celsius) > MAX_STEP_APART_C) {
            monitor->step_weight = 0.0f;
            monitor->step_celsius = block->celsius;
        }
        const float total = monitor->step_weight = lesser(monitor->step_weight + weight, LONG_TERM_WEIGHT);
        monitor->recent_growth += weight / lesser(total, 1.0f) * (measured - monitor->recent_growth);
        monitor->long_term_growth += weight / total * (measured - monitor->long_term_growth);
    }
}

/* Whether the resistance has recently changed by a large factor, in either direction. */
static bool has_changed_size(const gauge_monitor *monitor)
{
    const float recent = monitor->recent_growth, long_term = monitor->long_term_growth;
    return greater(recent, long_term) > (1.0f + tuning.max_resistance_change) * lesser(recent, long_term);
}

static bool has_current_fault(const gauge_monitor *monitor)
{
    return monitor->current_fault > CURRENT_FAULT_LIMIT;
}

/* Take the innovation of the most probable filter, its polarisation, and its voltage's slope over SOC. */
static void check_innovation(Track *track, Innovation innovation, float polarisation_v, float slope_v)
{
    gauge_monitor *monitor = &track->monitor;
    const Block *block = &track->block;
    const float squared = square(innovation.volts), R = innovation.R, S = innovation.S;
    measure_resistance(track, innovation.volts, polarisation_v);
    estimate_noise(monitor, innovation, (float)block->n_rows);
    test_current(monitor, block);
    /* R is inflated for correlated errors, which would hide a sudden change. Recent innovations do not. */
    float recent = monitor->innovation_variance + block->unsampled_variance;
    recent += square(tuning.innovation_per_polarisation * polarisation_v);
    const float minimum = square(tuning.min_innovation_v) + square(tuning.min_innovation_soc * slope_v);
    const float gate = square(tuning.divergence_sigmas) * (S - R + lesser(R, recent) + minimum);
    monitor->n_outliers = squared > gate ? monitor->n_outliers + 1 : 0;
    if (monitor->n_outliers >= tuning.divergence_blocks) {
        request_reinitialisation(&track->pending);
    }
    float smoothing = lesser(block->seconds / tuning.monitor_s, MAX_SMOOTHING);
    monitor->mean_nis += smoothing * (lesser(squared / S, MAX_NIS) - monitor->mean_nis);
    smoothing = greater(smoothing, 1.0f / ((float)monitor->n_updates + 1.0f));
    monitor->innovation_variance += smoothing * (lesser(squared, gate) - monitor->innovation_variance);
}

/* The bits of the status at the present row. */
static uint32_t status(const Track *track, float soh, float soh_sd)
{
    float shape_squared = 0.0f;
    for (int i = X_SHAPE_1; i < X_SHAPE_1 + N_SHAPES; i++) {
        shape_squared += square(track->summary.x[i]);
    }
    const bool is_implausible = soh + soh_sd < MIN_SOH || soh - soh_sd > MAX_SOH ||
                                shape_squared > square(MAX_PLAUSIBLE_SHAPE_SIGMAS) ||
                                fabsf(track->summary.x[X_CURRENT_OFFSET]) > MAX_PLAUSIBLE_OFFSET_C_RATE ||
                                fabsf(track->summary.x[X_VOLTAGE_OFFSET]) > MAX_PLAUSIBLE_OFFSET_V;
    return (track->monitor.mean_nis > tuning.mismatch_nis ? GAUGE_VOLTAGE_MISMATCH : 0u) |
           (has_current_fault(&track->monitor) ? GAUGE_CURRENT_FAULT : 0u) |
           (is_implausible ? GAUGE_WRONG_BATTERY : 0u) | (track->cells.is_at_limit ? GAUGE_CELL_LIMIT : 0u);
}
