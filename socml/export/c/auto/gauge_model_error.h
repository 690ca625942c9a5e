/* How the circuit's voltage errs on runs that it has not seen.
 *
 * The error is white noise plus the drifts. Each drift is a slow random process times a loading in volts.
 */
#ifndef GAUGE_MODEL_ERROR_H
#define GAUGE_MODEL_ERROR_H

#include "gauge_measurement.h"

/* The columns of `errors`. */
enum { LOG_MISFIT, LOG_MISFIT_PER_STRAIN, USUAL_LOAD, LOAD_SPREAD };

#define STRAIN_C_RATE 0.4f

/* From 0 to 1, how hard the cell has lately been discharged. A circuit errs more under strain. */
static float strain(float slow_rate)
{
    return tanhf(greater(-slow_rate, 0.0f) / STRAIN_C_RATE);
}

static float polarisation_at(const Place *place, float soc, Work *work)
{
    look_up(place, soc, work);
    return polarisation(work, N_TERMS);
}

static float warmth_loading(const Place *place, float soc, float celsius, float polarisation_v, Work *work)
{
    if (N_KNOTS_C == 1) {
        return polarisation_v * tuning.resistance_per_c * (celsius - knots_c[0]);
    }
    const Place warm = {place->warm, place->warm, 0.0f}, cold = {place->cold, place->cold, 0.0f};
    float change_v = polarisation_at(&warm, soc, work);
    const float warm_level = work->gains[LEVEL];
    change_v -= polarisation_at(&cold, soc, work);
    change_v += warm_level - work->gains[LEVEL];
    const float apart = (knots_c[place->warm] - knots_c[place->cold]) / tuning.warmth_span_c;
    return change_v * place->share * (1.0f - place->share) * lesser(apart * apart, 1.0f);
}

/* Write the drifts' part of H as this filter sees the cell. Return the variance of the white noise. */
static float write_loadings(const Filter *one, const Place *place, const Block *block, Work *work)
{
    float *H = work->H;
    const float soc = soc_in_block(one->x, block);
    recall(one->x, block->terms, block->left, work->terms);
    const Spot spot = locate_soc(soc);
    float log_misfit = between(&errors[LOG_MISFIT], place, spot);
    log_misfit += strain(work->terms[TERM_200_S]) * between(&errors[LOG_MISFIT_PER_STRAIN], place, spot);

    const float above = polarisation_at(place, soc + tuning.knee_reach, work);
    const float level_above = work->gains[LEVEL];
    const float below = polarisation_at(place, soc - tuning.knee_reach, work);
    H[X_KNEE] = (above - below) / (2.0f * tuning.knee_reach);
    const float slope = (level_above - work->gains[LEVEL]) / (2.0f * tuning.knee_reach);
    const float aged_v = ageing(one) * (tuning.misfit_per_fade_v + tuning.shift_per_fade * slope);
    H[X_MISFIT] = sqrtf(square(expf(lesser(log_misfit, 0.0f))) + square(aged_v));
    const float polarisation_v = polarisation_at(place, soc, work);
    H[X_WARMTH] = warmth_loading(place, soc, block->celsius, polarisation_v, work);

    float spreads = work->terms[TERM_800_S] - between(&errors[USUAL_LOAD], place, spot);
    spreads /= greater(between(&errors[LOAD_SPREAD], place, spot), tuning.least_load_spread);
    H[X_LOAD] = H[X_MISFIT] * clamp(spreads, -tuning.most_load_spreads, tuning.most_load_spreads);
    return square(tuning.white_misfits * H[X_MISFIT]) + square(tuning.white_polarisation * polarisation_v) +
           square(H[X_WARMTH]);
}

/* Keep a mean of how far, from 0 to 1, the temperature, the load or the sampling is from training's. */
static void follow_strangeness(Track *track, const float *H)
{
    gauge_watch *watch = &track->watch;
    float apart_c = INFINITY;
    for (int knot = 0; knot < N_KNOTS_C; knot++) {
        apart_c = lesser(apart_c, fabsf(track->block.celsius - knots_c[knot]));
    }
    const float by_warmth = (apart_c - tuning.familiar_c) / (tuning.strange_c - tuning.familiar_c);
    const float by_load = (fabsf(H[X_LOAD]) / H[X_MISFIT] - 1.0f) / (tuning.strange_load_spreads - 1.0f);
    const float by_sampling = track->block.unseen_variance > 0.0f ? tuning.slow_strangeness : 0.0f;
    const float pace = greater(1.0f / ((float)watch->n_updates + 1.0f), tuning.strange_pace);
    const float strangeness = lesser(greater(greater(by_warmth, by_load), by_sampling), 1.0f);
    watch->strangeness += pace * (strangeness - watch->strangeness);
}

#endif
