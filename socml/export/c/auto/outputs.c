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
    const float scale = tuning.sd_scale * soc_sd_scale(track);
    float variance = square(scale) * summary->soc_variance + cell.min_soc_variance;
    variance *= 1.0f + tuning.variance_per_nis * track->monitor.mean_nis;
    variance += square(IMBALANCE_RELATIVE_SD * (1.0f - usable_fraction(&track->cells)));
    /* An error in the fitted capacity is also in the fitted curve, so the voltage cannot reveal it. */
    variance += square(cell.capacity_sd * (1.0f - present_soc(track)));
    const float unanchored = lesser(track->anchoring.throughput / tuning.anchor_throughput, 1.0f);
    variance += square(tuning.soc_sd_per_ageing * summary->ageing * unanchored * (1.0f - present_soc(track)));
    /* While a reinitialisation is pending, include the SOC error that the unconfirmed voltage suggests. */
    if (pending->probability > 0.0f && pending->probability < 1.0f) {
        const float hinted =
            isnan(residual_v) ? sqrtf(pending->probability) : fabsf(residual_v) / TYPICAL_SLOPE_V;
        variance += square(lesser(lesser(hinted, pending->spread), WIDEST_SD));
    }
    return lesser(sqrtf(variance), MAX_SOC_SD);
}

/* h(x) of the most probable filter, for the row whose terms are in `work`. */
static float expected_voltage(const Track *track, const Place *place, Work *work)
{
    const Filter *most_probable = &track->bank[track->summary.most_probable];
    write_filter_terms(most_probable->x, work->row_terms, track->response.decay, work->terms);
    const float soc = most_probable->x[X_SOC] + (present_soc(track) - track->summary.x[X_SOC]);
    return circuit_voltage(most_probable, place, soc, work) + track->summary.error_states_v;
}

/* `volts` is measured from the origin, as the filter's voltages are, and `absolute_v` from 0. */
static void report(Track *track, const Place *place, float step_s, float volts, float absolute_v, Work *work,
                   gauge_estimate *estimate)
{
    const gauge_summary *summary = &track->summary;
    const float usable = usable_fraction(&track->cells);
    const float soc = clamp((present_soc(track) + track->cells.soc_offset[LOWEST]) / usable, 0.0f, 1.0f);
    const float cell_soh = 1.0f / (1.0f + summary->x[X_INV_SOH_EXCESS]), soh = usable * cell_soh;
    const float soh_sd = square(cell_soh) * inv_soh_uncertainty(summary);
    const float residual_v = isnan(volts) ? volts : volts - expected_voltage(track, place, work);
    const float fitted_ah = cell.capacity_ah * battery.parallel;
    const float fitted_over_rated = cell.capacity_ah / cell.rated_ah;
    estimate->soc = soc;
    estimate->soc_std = soc_uncertainty(track, residual_v);
    estimate->capacity_ah = soh * fitted_ah;
    estimate->soh = soh;
    estimate->current_offset = summary->x[X_CURRENT_OFFSET] * fitted_ah;
    estimate->voltage_residual = residual_v * cell.series * battery.series;
    estimate->remaining_ah = soc * soh * fitted_ah;
    estimate->soh_std = soh_sd;
    estimate->resistance_growth = summary->growth;
    estimate->status = status(track, cell_soh, soh_sd);
    estimate->rated_soh = fitted_over_rated * soh;
    estimate->rated_soh_std = fitted_over_rated * sqrtf(square(soh_sd) + square(soh * cell.capacity_sd));
    const float moved = track->monitor.rate * step_s / HOUR_S / soh;
    estimate->display_soc = update_display(track, soc, moved, absolute_v);
}
