/* The measurement equation h(x), and its Jacobian H. */
#ifndef GAUGE_MEASUREMENT_H
#define GAUGE_MEASUREMENT_H

#include <string.h>

#include "gauge_work.h"

/* Less of the past than this cannot bend a saturating term. */
#define FAINT_PAST 1e-4f
/* Below this SOC, the voltage falls to its cut-off at any age. */
#define KNEE_SOC 0.2f

/* Write one filter's terms: the shared ones, plus what is left of its own past. */
static void recall(const float *x, const float *shared, const float *left, float *terms)
{
    memcpy(terms, shared, N_TERMS * sizeof *terms);
    terms[HYSTERESIS] += left[0] * x[X_PAST_HYSTERESIS];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        terms[column] += left[1 + pair] * x[X_PAST_PAIRS + pair];
        if (left[1 + pair] > FAINT_PAST && has_term[column + 1]) {
            terms[column + 1] += saturate(terms[column]) - saturate(shared[column]);
        }
    }
}

/* Write the gains and the shapes at an SOC. Beyond the table, only the OCV carries on changing. */
static void look_up(const Place *place, float soc, Work *work)
{
    const Spot spot = locate_soc(soc);
    work->gains[LEVEL] = level_at(place, spot);
    for (int column = CHARGE; column < N_TERMS; column++) {
        work->gains[column] = between(&gains[column], place, spot);
    }
    for (int j = 0; j < N_SHAPES; j++) {
        work->shapes[j] = between(&shapes[j], place, spot);
    }
}

/* The volts that the terms before `end` add to the OCV. */
static float polarisation(const Work *work, int end)
{
    float volts = 0.0f;
    for (int column = CHARGE; column < end; column++) {
        volts += work->terms[column] * work->gains[column];
    }
    return volts;
}

/* The part of the fade that is due to age. */
static float ageing(const Filter *one)
{
    return modes[one->mode].ages * one->x[X_FADE];
}

/* How much higher on the fitted curve a cell at this SOC lies, for each unit of ageing. */
static float stranded(float soc)
{
    return tuning.stranded_per_fade * greater(lesser(1.0f - soc, (1.0f - KNEE_SOC) * soc / KNEE_SOC), 0.0f);
}

/* The present resistance over the fitted one. */
static float growth(const Filter *one)
{
    return 1.0f + one->x[X_RESISTANCE] + ageing(one);
}

/* The voltage of a cell in this health, under work->terms. It leaves the gains at this SOC in `work`. */
static float circuit_voltage(const Filter *one, const Place *place, float soc, Work *work)
{
    look_up(place, soc + ageing(one) * stranded(soc), work);
    float volts = growth(one) * polarisation(work, N_TERMS);
    volts += one->x[X_OHMIC] * polarisation(work, HYSTERESIS) + one->x[X_VOLTAGE_OFFSET];
    for (int j = 0; j < N_SHAPES; j++) {
        volts += one->x[X_SHAPE_1 + j] * work->shapes[j];
    }
    return work->gains[LEVEL] + volts;
}

/* H for the past and for the current offset, which both act through the terms. */
static void linearise_memory(const float *x, float grown, const float *left, Work *work)
{
    const float rate = work->terms[CHARGE] + work->terms[DISCHARGE];
    float per_rate = work->gains[rate > 0.0f ? CHARGE : DISCHARGE];
    per_rate += work->gains[KINETIC] * saturation_slope(rate);
    per_rate *= grown + x[X_OHMIC];
    work->H[X_PAST_HYSTERESIS] = left[0] * grown * work->gains[HYSTERESIS];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        float gain = work->gains[column];
        if (work->gains[column + 1] > 0.0f) {
            gain += work->gains[column + 1] * saturation_slope(work->terms[column]);
        }
        gain *= grown;
        work->H[X_PAST_PAIRS + pair] = left[1 + pair] * gain;
        per_rate += (1.0f - left[1 + pair]) * gain;
    }
    work->H[X_CURRENT_OFFSET] = -per_rate;
}

/* What the current offset and the drifts add to the circuit's voltage. */
static float drift_voltage(const float *x, const float *H)
{
    float volts = H[X_CURRENT_OFFSET] * x[X_CURRENT_OFFSET];
    for (int i = DRIFTS; i < PAST; i++) {
        volts += H[i] * x[i];
    }
    return volts;
}

/* The mean SOC of the block's rows. x is at the block's end. */
static float soc_in_block(const float *x, const Block *block)
{
    return x[X_SOC] - (1.0f + x[X_FADE]) * (block->charge - block->charge_at_row);
}

/* Complete H around the drifts' loadings. Return h(x), and write the variance of the bend that H misses. */
static float linearise(const Filter *one, const Place *place, const Block *block, Work *work,
                       float *bend_variance)
{
    float *H = work->H;
    const float variance = greater(soc_variance(one), 0.0f), soc = soc_in_block(one->x, block);
    recall(one->x, block->terms, block->left, work->terms);
    /* A chord across the likely SOC is steadier than a tangent. Its points are a three-point rule's. */
    const float reach = greater(sqrtf(3.0f * variance), tuning.least_chord);
    const float below = circuit_voltage(one, place, soc - reach, work);
    const float above = circuit_voltage(one, place, soc + reach, work);
    const float middle = circuit_voltage(one, place, soc, work);
    const float bend_v = ((above - middle) + (below - middle)) * variance / (2.0f * reach * reach);
    H[X_SOC] = (above - below) / (2.0f * reach);
    H[X_VOLTAGE_OFFSET] = 1.0f;
    H[X_RESISTANCE] = polarisation(work, N_TERMS);
    H[X_OHMIC] = polarisation(work, HYSTERESIS);
    /* Ageing stretches the fitted curve along SOC, and the chord holds that stretch. */
    const float stranded_slope = (stranded(soc + reach) - stranded(soc - reach)) / (2.0f * reach);
    const float stretch = 1.0f + ageing(one) * stranded_slope;
    H[X_FADE] = modes[one->mode].ages * (H[X_RESISTANCE] + H[X_SOC] / stretch * stranded(soc));
    for (int j = 0; j < N_SHAPES; j++) {
        H[X_SHAPE_1 + j] = work->shapes[j];
    }
    linearise_memory(one->x, growth(one), block->left, work);
    *bend_variance = 2.0f * bend_v * bend_v;
    return middle + (bend_v + drift_voltage(one->x, H));
}

#endif
