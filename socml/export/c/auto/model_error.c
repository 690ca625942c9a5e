/* The model of the circuit's voltage error on runs that it was not fitted on.
 *
 * The error is white noise plus one term for each model-error state. Each term is a Gauss-Markov state
 * times its entry of H, which is in volts.
 *
 * Python: socml/estimators/auto/filter/_model_error.py
 */

/* The recent discharge rate, scaled to 0..1. The circuit's error grows with it. */
static float recent_discharge(float slow_rate)
{
    return tanhf(greater(-slow_rate, 0.0f) / DISCHARGE_SCALE_C_RATE);
}

static float polarisation_at(const Place *place, Spot spot, Work *work)
{
    look_up(place, spot, work);
    return polarisation(work, CHARGE, N_TERMS);
}

/* It also writes the polarisation, which lies between those at the two fitted temperatures. */
static float temperature_error_v(const Place *place, Spot spot, float celsius, float *polarisation_v,
                                 Work *work)
{
    const Place warm = {place->warm, place->warm, 0.0f}, cold = {place->cold, place->cold, 0.0f};
    *polarisation_v = polarisation_at(&cold, spot, work);
    if (N_KNOTS_C == 1) {
        return *polarisation_v * tuning.resistance_per_c * (celsius - knots_c[0]);
    }
    const float cold_ocv = work->coefficients[OCV];
    float change_v = polarisation_at(&warm, spot, work) - *polarisation_v;
    *polarisation_v += place->fraction * change_v;
    change_v += work->coefficients[OCV] - cold_ocv;
    const float apart = (knots_c[place->warm] - knots_c[place->cold]) / tuning.temperature_span_c;
    return change_v * place->fraction * (1.0f - place->fraction) * lesser(apart * apart, 1.0f);
}

/* Write the entries of H for the model-error states. Return the variance of the white noise. */
static float write_error_jacobian(const Filter *ekf, const Place *place, const Block *block, Work *work)
{
    float *H = work->H;
    const float soc = soc_in_block(ekf->x, block);
    write_filter_terms(ekf->x, block->terms, block->decay, work->terms);
    const Spot spot = locate_soc(soc);
    float here[LOAD_SPREAD + 1];
    read_columns(errors, LOAD_SPREAD + 1, place, spot, here);
    const float log_error =
        here[LOG_MODEL_ERROR] + recent_discharge(work->terms[TERM_200_S]) * here[LOG_ERROR_PER_DISCHARGE];

    const float above = polarisation_at(place, locate_soc(soc + tuning.knee_half_span), work);
    const float ocv_above = work->coefficients[OCV];
    const float below = polarisation_at(place, locate_soc(soc - tuning.knee_half_span), work);
    H[X_KNEE_SHIFT] = (above - below) / (2.0f * tuning.knee_half_span);
    const float slope = (ocv_above - work->coefficients[OCV]) / (2.0f * tuning.knee_half_span);
    const float aged_v =
        ageing(ekf) * (tuning.model_error_per_ageing_v + tuning.soc_shift_per_ageing * slope);
    const float hysteresis_v = tuning.model_error_per_hysteresis * work->coefficients[HYSTERESIS];
    H[X_MODEL_ERROR] = sqrtf(square(expf(lesser(log_error, 0.0f))) + square(aged_v) + square(hysteresis_v));
    float polarisation_v;
    H[X_TEMPERATURE_ERROR] = temperature_error_v(place, spot, block->celsius, &polarisation_v, work);

    float spreads = work->terms[TERM_800_S] - here[TYPICAL_LOAD];
    spreads /= greater(here[LOAD_SPREAD], tuning.min_load_spread);
    H[X_LOAD_ERROR] = H[X_MODEL_ERROR] * clamp(spreads, -tuning.max_load_spreads, tuning.max_load_spreads);
    return square(tuning.white_per_model_error * H[X_MODEL_ERROR]) +
           square(tuning.white_per_polarisation * polarisation_v) + square(H[X_TEMPERATURE_ERROR]);
}

/* Update the extrapolation score, a running mean from 0 to 1.
 *
 * It measures how far the temperature, the load or the sampling period lies from those of training.
 */
static void update_extrapolation_score(Track *track, const float *H)
{
    gauge_monitor *monitor = &track->monitor;
    float apart_c = INFINITY;
    for (int knot = 0; knot < N_KNOTS_C; knot++) {
        apart_c = lesser(apart_c, fabsf(track->block.celsius - knots_c[knot]));
    }
    const float by_temperature = (apart_c - tuning.extrapolation_start_c) /
                                 (tuning.extrapolation_full_c - tuning.extrapolation_start_c);
    const float by_load =
        (fabsf(H[X_LOAD_ERROR]) / H[X_MODEL_ERROR] - 1.0f) / (tuning.extrapolation_load_spreads - 1.0f);
    const float by_sampling = track->block.unsampled_variance > 0.0f ? tuning.slow_sampling_score : 0.0f;
    const float smoothing =
        greater(1.0f / ((float)monitor->n_updates + 1.0f), tuning.extrapolation_smoothing);
    const float extrapolation_score = lesser(greater(greater(by_temperature, by_load), by_sampling), 1.0f);
    monitor->extrapolation_score += smoothing * (extrapolation_score - monitor->extrapolation_score);
}
