/* The estimate at a row, and its band. */
#ifndef GAUGE_OUTPUTS_H
#define GAUGE_OUTPUTS_H

#include "gauge_count.h"

#define USUAL_SLOPE_V 0.7f
#define WIDEST_SD 0.3f

/* What validation found the bank's deviation must be multiplied by, and more if this run is strange. */
static float band_scale(const Track *track)
{
    const float fitted = cell.band_scale;
    return fitted + greater(tuning.strange_band_scale - fitted, 0.0f) * track->watch.strangeness;
}

static float fade_deviation(const gauge_summary *summary)
{
    const float misread = tuning.soh_band_per_fade * summary->ageing;
    return sqrtf(summary->fade_variance + square(misread) + square(tuning.least_fade_sd));
}

static float soc_deviation(const Track *track, float residual_v)
{
    const gauge_summary *summary = &track->summary;
    const gauge_doubt *doubt = &track->doubt;
    float variance = square(band_scale(track)) * summary->soc_variance + cell.least_variance;
    const float unanchored = lesser(track->anchoring.throughput / tuning.anchor_reach, 1.0f);
    variance += square(tuning.band_per_fade * summary->ageing * unanchored * (1.0f - present_soc(track)));
    /* Until the reseed, the band shows what the waiting voltage may mean. */
    if (doubt->share > 0.0f && doubt->share < 1.0f) {
        const float hinted = isnan(residual_v) ? sqrtf(doubt->share) : fabsf(residual_v) / USUAL_SLOPE_V;
        variance += square(lesser(lesser(hinted, doubt->reach), WIDEST_SD));
    }
    return sqrtf(variance);
}

/* The leader's h(x) for the row whose terms are in `work`. */
static float expected_voltage(const Track *track, const Place *place, Work *work)
{
    const Filter *leader = &track->bank[track->summary.leader];
    recall(leader->x, work->row_terms, track->memory.left, work->terms);
    const float soc = leader->x[X_SOC] + (present_soc(track) - track->summary.x[X_SOC]);
    return circuit_voltage(leader, place, soc, work) + track->summary.drift_v;
}

static void report(const Track *track, const Place *place, float volts, Work *work, gauge_estimate *estimate)
{
    const gauge_summary *summary = &track->summary;
    const float soc = clamp(present_soc(track), 0.0f, 1.0f), soh = 1.0f / (1.0f + summary->x[X_FADE]);
    const float residual_v = isnan(volts) ? volts : volts - expected_voltage(track, place, work);
    const float fitted_ah = cell.capacity_ah * battery.parallel;
    estimate->soc = soc;
    estimate->soc_std = soc_deviation(track, residual_v);
    estimate->capacity_ah = soh * fitted_ah;
    estimate->soh = soh;
    estimate->current_offset = summary->x[X_CURRENT_OFFSET] * fitted_ah;
    estimate->voltage_residual = residual_v * cell.series * battery.series;
    estimate->remaining_ah = soc * soh * fitted_ah;
    estimate->soh_std = square(soh) * fade_deviation(summary);
    estimate->resistance_growth = summary->growth;
}

#endif
