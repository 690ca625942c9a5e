/* The estimate at a row, and its uncertainty.
 *
 * Python: socml/estimators/auto/filter/_outputs.py
 */

/* The factor on the bank's standard deviation. Validation sets it, and extrapolation raises it. */
static float soc_sd_scale(const Track *track)
{
    const float fitted = cell.soc_sd_scale;
    return fitted +
           greater(tuning.extrapolation_sd_scale - fitted, 0.0f) * track->monitor.extrapolation_score;
}

static float inv_soh_uncertainty(const gauge_summary *summary)
{
    const float misread = tuning.soh_sd_per_ageing * summary->ageing;
    return sqrtf(summary->inv_soh_variance + square(misread) + square(tuning.min_soh_sd));
}

static float soc_uncertainty(const Track *track, float residual_v)
{
    const gauge_summary *summary = &track->summary;
    const gauge_pending *pending = &track->pending;
    float variance = square(soc_sd_scale(track)) * summary->soc_variance + cell.min_soc_variance;
    const float unanchored = lesser(track->anchoring.throughput / tuning.anchor_throughput, 1.0f);
    variance += square(tuning.soc_sd_per_ageing * summary->ageing * unanchored * (1.0f - present_soc(track)));
    /* While a reinitialisation is pending, include the SOC error that the unconfirmed voltage suggests. */
    if (pending->probability > 0.0f && pending->probability < 1.0f) {
        const float hinted =
            isnan(residual_v) ? sqrtf(pending->probability) : fabsf(residual_v) / TYPICAL_SLOPE_V;
        variance += square(lesser(lesser(hinted, pending->spread), WIDEST_SD));
    }
    return sqrtf(variance);
}

/* h(x) of the most probable filter, for the row whose terms are in `work`. */
static float expected_voltage(const Track *track, const Place *place, Work *work)
{
    const Filter *most_probable = &track->bank[track->summary.most_probable];
    write_filter_terms(most_probable->x, work->row_terms, track->response.decay, work->terms);
    const float soc = most_probable->x[X_SOC] + (present_soc(track) - track->summary.x[X_SOC]);
    return circuit_voltage(most_probable, place, soc, work) + track->summary.error_states_v;
}

static void report(const Track *track, const Place *place, float volts, Work *work, gauge_estimate *estimate)
{
    const gauge_summary *summary = &track->summary;
    const float soc = clamp(present_soc(track), 0.0f, 1.0f),
                soh = 1.0f / (1.0f + summary->x[X_INV_SOH_EXCESS]);
    const float residual_v = isnan(volts) ? volts : volts - expected_voltage(track, place, work);
    const float fitted_ah = cell.capacity_ah * battery.parallel;
    estimate->soc = soc;
    estimate->soc_std = soc_uncertainty(track, residual_v);
    estimate->capacity_ah = soh * fitted_ah;
    estimate->soh = soh;
    estimate->current_offset = summary->x[X_CURRENT_OFFSET] * fitted_ah;
    estimate->voltage_residual = residual_v * cell.series * battery.series;
    estimate->remaining_ah = soc * soh * fitted_ah;
    estimate->soh_std = square(soh) * inv_soh_uncertainty(summary);
    estimate->resistance_growth = summary->growth;
}
