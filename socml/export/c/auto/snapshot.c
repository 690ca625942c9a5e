/* From the bank of filters to the fields of a snapshot, and back.
 *
 * A snapshot keeps one Gaussian for each mode. The modes have their own means and standard deviations, and
 * share one matrix of correlations.
 *
 * Python: socml/estimators/auto/_snapshot.py
 */

enum { N_USED_SLOTS = N_MODES < N_SLOTS ? N_MODES : N_SLOTS, N_SLOT_HEALTH = N_SLOT_STATES - FIRST_HEALTH };

/* A Gaussian sum that is being added up. The sums are taken about `origin`, to keep their precision. */
typedef struct {
    float weight;
    float origin[N_SLOT_STATES];
    float means[N_SAVED_STATES];
    float sds[N_SAVED_STATES];
} Moments;

static void add_to_moments(Moments *moments, float weight, const float *x, const float *variances)
{
    if (moments->weight == 0.0f) {
        memcpy(moments->origin, x, sizeof moments->origin);
    }
    moments->weight += weight;
    for (int i = 0; i < N_SLOT_STATES; i++) {
        const float apart = x[i] - moments->origin[i];
        moments->means[i] += weight * apart;
        moments->sds[i] += weight * (variances[i] + apart * apart);
    }
}

static void finish_moments(Moments *moments)
{
    for (int i = 0; i < N_SLOT_STATES; i++) {
        const float apart = moments->means[i] / moments->weight;
        moments->means[i] = moments->origin[i] + apart;
        moments->sds[i] = sqrtf(greater(moments->sds[i] / moments->weight - apart * apart, 0.0f));
    }
}

static inline int slot_of(const Filter *ekf)
{
    return ekf->mode < N_SLOTS ? ekf->mode : N_SLOTS - 1;
}

/* Add a filter, with the charge that was counted since its last step. */
static void add_filter_to_moments(Moments *moments, float weight, const Filter *ekf, const Block *block)
{
    float x[N_SLOT_STATES], variances[N_SLOT_STATES];
    for (int i = 0, k = 0; i < N_SLOT_STATES; i++, k += i + 1) {
        x[i] = ekf->x[i];
        variances[i] = ekf->P[k];
    }
    x[X_SOC] += (1.0f + x[X_INV_SOH_EXCESS]) * (block->charge - x[X_CURRENT_OFFSET] * block->counted_h);
    variances[X_SOC] += block->count_variance;
    add_to_moments(moments, weight, x, variances);
}

/* Write one slot's means and standard deviations. Return its best filter, and write its log weight. */
static const Filter *take_slot(const Track *track, int slot, uint8_t *bytes, Moments *moments,
                               float *log_weight)
{
    const Filter *const end = track->bank + track->n_filters, *best = NULL;
    for (const Filter *ekf = track->bank; ekf < end; ekf++) {
        best = slot_of(ekf) == slot && (!best || ekf->log_weight > best->log_weight) ? ekf : best;
    }
    best = best ? best : track->bank; /* Only an overflow can empty a mode. */
    *moments = (Moments){0};
    add_filter_to_moments(moments, 1.0f, best, &track->block);
    for (const Filter *ekf = track->bank; ekf < end; ekf++) {
        if (slot_of(ekf) == slot && ekf != best) {
            add_filter_to_moments(moments, expf(ekf->log_weight - best->log_weight), ekf, &track->block);
        }
    }
    finish_moments(moments);
    *log_weight = best->log_weight + logf(moments->weight);
    put(bytes, FIELD_SOC, slot, moments->means[X_SOC]);
    for (int i = 0; i < N_SLOT_HEALTH; i++) {
        put(bytes, FIELD_HEALTH, slot * N_SLOT_HEALTH + i, moments->means[FIRST_HEALTH + i]);
    }
    for (int i = 0; i < N_SLOT_SDS; i++) {
        put(bytes, FIELD_SDS, slot * N_SLOT_SDS + i, moments->sds[i]);
    }
    return best;
}

/* Write what the slots share. `scales` holds the standard deviations of the best filter's slot. */
static void take_shared(const Filter *best, const gauge_response *response, float *scales, uint8_t *bytes)
{
    uint8_t *correlations = bytes + fields[FIELD_CORRELATIONS].first;
    for (int i = 0; i < N_SAVED_STATES; i++) {
        const float *row = &best->P[row_of(i)], own_sd = sqrtf(greater(row[i], 0.0f));
        /* Where the mode's filters disagree, that spread is not correlated with the other states. */
        scales[i] = greater(scales[i], own_sd);
        if (i >= N_SLOT_STATES) {
            put(bytes, FIELD_ERRORS, i - N_SLOT_STATES, best->x[i]);
            put(bytes, FIELD_ERROR_SDS, i - N_SLOT_STATES, own_sd);
        } else if (i >= N_SLOT_SDS) {
            put(bytes, FIELD_SHAPE_SDS, i - N_SLOT_SDS, scales[i]);
        }
        for (int j = 0; j < i; j++) {
            const float product = scales[i] * scales[j], r = product > 0.0f ? row[j] / product : 0.0f;
            const float stored = FULL_CORRELATION * (r < 1.0f ? r > -1.0f ? r : -1.0f : 1.0f);
            const uint32_t word = (uint32_t)(int32_t)(stored + (stored < 0.0f ? -0.5f : 0.5f));
            *correlations++ = (uint8_t)word;
            *correlations++ = (uint8_t)(word >> 8);
        }
    }
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        put(bytes, FIELD_CIRCUIT, j, response->forced[j] + response->decay[j] * best->x[FIRST_INITIAL + j]);
    }
    const float variance = greater(best->P[at(X_INITIAL_HYSTERESIS, X_INITIAL_HYSTERESIS)], 0.0f);
    put(bytes, FIELD_HYSTERESIS_SD, 0, response->decay[0] * sqrtf(variance));
}

static void take_bank(const Track *track, uint8_t *bytes)
{
    float log_weights[N_USED_SLOTS], top = -INFINITY;
    const Filter *best = track->bank;
    Moments moments, of_top = {0};
    for (int slot = 0; slot < N_USED_SLOTS; slot++) {
        const Filter *ekf = take_slot(track, slot, bytes, &moments, &log_weights[slot]);
        if (log_weights[slot] > top) {
            top = log_weights[slot];
            best = ekf;
            of_top = moments;
        }
    }
    for (int slot = 0; slot < N_USED_SLOTS; slot++) {
        put(bytes, FIELD_LOG_WEIGHTS, slot, log_weights[slot] - top);
    }
    take_shared(best, &track->response, of_top.sds, bytes);
}

static void take_snapshot(const Track *track, uint8_t *bytes)
{
    const gauge_monitor *monitor = &track->monitor;
    const gauge_cv_phase *phase = &track->anchoring.cv_phase;
    take_bank(track, bytes);
    put(bytes, FIELD_DISPLAY_SOC, 0, isnan(track->display.soc) ? NO_DISPLAY : track->display.soc);
    put(bytes, FIELD_IMBALANCE, LOWEST, -track->cells.soc_offset[LOWEST]);
    put(bytes, FIELD_IMBALANCE, HIGHEST, track->cells.soc_offset[HIGHEST]);
    put(bytes, FIELD_PENDING_PROBABILITY, 0, track->pending.probability);
    put(bytes, FIELD_PENDING_SPREAD, 0, track->pending.spread);
    put(bytes, FIELD_NOISE_V, 0, sqrtf(monitor->noise_variance));
    put(bytes, FIELD_INNOVATION_V, 0, sqrtf(monitor->innovation_variance));
    put(bytes, FIELD_N_UPDATES, 0, (float)monitor->n_updates);
    put(bytes, FIELD_AGE_S, 0, monitor->age_s);
    put(bytes, FIELD_EXTRAPOLATION_SCORE, 0, monitor->extrapolation_score);
    put(bytes, FIELD_MEAN_NIS, 0, monitor->mean_nis);
    put(bytes, FIELD_CURRENT_FAULT, 0, monitor->current_fault);
    for (int bin = 0; bin < N_SOC_BINS; bin++) {
        put(bytes, FIELD_PASSES, bin, monitor->passes[bin]);
    }
    put(bytes, FIELD_THROUGHPUT, 0, track->anchoring.throughput);
    put(bytes, FIELD_CV_VOLTAGE, 0, phase->voltage);
    put(bytes, FIELD_CV_PEAK_C_RATE, 0, phase->peak_c_rate);
    put(bytes, FIELD_CV_END_C_RATE, 0, phase->end_c_rate);
    put(bytes, FIELD_CV_HELD_S, 0, phase->duration_s - phase->sag_s);
}

/* Read one slot's means and standard deviations. Return its log weight. */
static float read_slot(Reader *saved, int slot, Moments *moments)
{
    moments->means[X_SOC] = get(saved, FIELD_SOC, slot);
    for (int i = 0; i < N_SLOT_HEALTH; i++) {
        moments->means[FIRST_HEALTH + i] = get(saved, FIELD_HEALTH, slot * N_SLOT_HEALTH + i);
    }
    for (int i = 0; i < N_SLOT_STATES; i++) {
        moments->sds[i] = i < N_SLOT_SDS ? get(saved, FIELD_SDS, slot * N_SLOT_SDS + i)
                                         : get(saved, FIELD_SHAPE_SDS, i - N_SLOT_SDS);
    }
    return get(saved, FIELD_LOG_WEIGHTS, slot);
}

/* The moments of all the slots together. */
static void pool_slots(Reader *saved, int n_slots, Moments *pooled)
{
    for (int slot = 0; slot < n_slots && slot < N_SLOTS; slot++) {
        Moments one;
        const float weight = expf(read_slot(saved, slot, &one));
        for (int i = 0; i < N_SLOT_STATES; i++) {
            one.sds[i] *= one.sds[i];
        }
        add_to_moments(pooled, weight, one.means, one.sds);
    }
    saved->is_valid = saved->is_valid && pooled->weight > 0.0f;
    finish_moments(pooled);
}

/* Set the means of a filter's first n states, and add the snapshot's covariance to theirs. */
static void add_moments(Filter *ekf, const Moments *moments, const float *correlations, int n)
{
    float *P = ekf->P;
    for (int i = 0; i < n; i++) {
        const float sd = moments->sds[i];
        ekf->x[i] = moments->means[i];
        for (int j = 0; j < i; j++) {
            *P++ = *correlations++ * sd * moments->sds[j];
        }
        *P++ += sd * sd;
    }
}

static void restore_bank(Track *track, Reader *saved, bool is_same_fit, float capacity_ratio)
{
    /* The candidate is free scratch here. */
    float *correlations = track->candidate.P, circuit[N_CIRCUIT_STATES];
    const uint8_t *bytes = saved->bytes + fields[FIELD_CORRELATIONS].first;
    for (int k = 0; k < N_SAVED_STATES * (N_SAVED_STATES - 1) / 2; k++, bytes += 2) {
        const int32_t word = (int32_t)((bytes[0] | (uint32_t)bytes[1] << 8) ^ HALF_SIGN) - (int32_t)HALF_SIGN;
        correlations[k] = (float)word / FULL_CORRELATION;
        saved->is_valid &= word != INT16_MIN;
    }
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        circuit[j] = get(saved, FIELD_CIRCUIT, j);
    }
    Moments moments = {0};
    for (int i = N_SLOT_STATES; i < N_SAVED_STATES; i++) {
        moments.means[i] = get(saved, FIELD_ERRORS, i - N_SLOT_STATES);
        moments.sds[i] = get(saved, FIELD_ERROR_SDS, i - N_SLOT_STATES);
    }
    const int n_modes = (int)get(saved, FIELD_N_MODES, 0);
    const float hysteresis_variance = square(get(saved, FIELD_HYSTERESIS_SD, 0));
    /* If the modes are not those of the snapshot, each gets the moments of them all. */
    const bool has_same_modes = is_same_fit && n_modes == N_MODES && n_modes <= N_SLOTS;
    if (!has_same_modes) {
        pool_slots(saved, n_modes, &moments);
    }
    if (!is_same_fit) { /* These states are relative to the fitted capacity. */
        moments.means[X_INV_SOH_EXCESS] = (1.0f + moments.means[X_INV_SOH_EXCESS]) * capacity_ratio - 1.0f;
        moments.sds[X_INV_SOH_EXCESS] *= capacity_ratio;
        moments.means[X_CURRENT_OFFSET] /= capacity_ratio;
        moments.sds[X_CURRENT_OFFSET] /= capacity_ratio;
    }
    for (int mode = 0; mode < N_MODES; mode++) {
        Filter *ekf = &track->bank[mode];
        if (is_same_fit) {
            memset(ekf, 0, sizeof *ekf);
            ekf->mode = mode;
        } else { /* The prior stays and is added to, since the new fit may know the battery better. */
            clear(ekf, mode);
            write_health_prior(ekf->P, mode);
        }
        ekf->log_weight = has_same_modes ? read_slot(saved, mode, &moments) : logf(modes[mode].weight);
        add_moments(ekf, &moments, correlations, is_same_fit ? N_SAVED_STATES : N_REFIT_STATES);
        for (int j = 0; j < N_CIRCUIT_STATES; j++) {
            const float variance = j == 0 ? hysteresis_variance : square(tuning.rested_pair_sd);
            set_prior(ekf, FIRST_INITIAL + j, circuit[j], variance);
        }
    }
    track->n_filters = N_MODES;
}

/* `capacity_ratio` is this fit's capacity over that of the snapshot's fit. */
static void restore_snapshot(Track *track, Reader *saved, bool is_same_fit, float capacity_ratio)
{
    gauge_monitor *monitor = &track->monitor;
    gauge_cv_phase *phase = &track->anchoring.cv_phase;
    clear_track(track);
    restore_bank(track, saved, is_same_fit, capacity_ratio);
    const float display_soc = get(saved, FIELD_DISPLAY_SOC, 0);
    track->display.soc = display_soc < 0.0f ? NAN : display_soc;
    track->cells.soc_offset[LOWEST] = -get(saved, FIELD_IMBALANCE, LOWEST);
    track->cells.soc_offset[HIGHEST] = get(saved, FIELD_IMBALANCE, HIGHEST);
    track->pending.probability = get(saved, FIELD_PENDING_PROBABILITY, 0);
    track->pending.spread = get(saved, FIELD_PENDING_SPREAD, 0);
    phase->voltage = get(saved, FIELD_CV_VOLTAGE, 0);
    phase->peak_c_rate = get(saved, FIELD_CV_PEAK_C_RATE, 0);
    phase->end_c_rate = get(saved, FIELD_CV_END_C_RATE, 0);
    phase->duration_s = get(saved, FIELD_CV_HELD_S, 0);
    monitor->noise_variance = square(tuning.first_noise_v);
    if (is_same_fit) { /* The monitor's statistics describe how well the old fit did. */
        monitor->noise_variance = square(get(saved, FIELD_NOISE_V, 0));
        track->anchoring.throughput = get(saved, FIELD_THROUGHPUT, 0);
        monitor->innovation_variance = square(get(saved, FIELD_INNOVATION_V, 0));
        monitor->n_updates = (uint32_t)get(saved, FIELD_N_UPDATES, 0);
        monitor->age_s = get(saved, FIELD_AGE_S, 0);
        monitor->extrapolation_score = get(saved, FIELD_EXTRAPOLATION_SCORE, 0);
        monitor->mean_nis = get(saved, FIELD_MEAN_NIS, 0);
        monitor->current_fault = get(saved, FIELD_CURRENT_FAULT, 0);
        for (int bin = 0; bin < N_SOC_BINS; bin++) {
            monitor->passes[bin] = get(saved, FIELD_PASSES, bin);
        }
    }
    summarise(track);
}
