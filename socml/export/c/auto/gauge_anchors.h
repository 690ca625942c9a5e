/* The strongest evidence that a gauge gets: a finished charge, and the cut-off under load. */
#ifndef GAUGE_ANCHORS_H
#define GAUGE_ANCHORS_H

#include "gauge_bank.h"

/* A cut-off under another load comes at another SOC. The load may differ from training's by this factor. */
#define LOAD_FACTOR 1.5f
#define LEAST_CHARGING_C_RATE 0.005f
/* Toward the cut-off, one row's fall in voltage is at most this many times the last one's. */
#define STEEPENING 5.0f

/* The charger has stopped. If it had held the top voltage, the current's taper tells what is missing. */
static void finish_charge(gauge_anchoring *anchoring)
{
    if (anchoring->held_s >= tuning.held_full_s && anchoring->taper_rate < tuning.most_taper_rate) {
        const float missing = cell.taper_h * (anchoring->taper_rate - cell.full_rate);
        anchoring->soc = cell.full_soc - missing;
        anchoring->variance = square(cell.full_sd) + square(tuning.taper_doubt * missing);
    }
    anchoring->held_s = 0.0f;
}

/* A true cut-off ends a fall that has been steepening, near the SOC that the bank expects. */
static bool may_be_empty(Track *track, float volts)
{
    gauge_anchoring *anchoring = &track->anchoring;
    const float fall_v = anchoring->last_v - volts;
    const float most_fall_v = tuning.agreeing_v + STEEPENING * anchoring->fall_v;
    anchoring->last_v = volts;
    anchoring->fall_v = greater(fall_v, 0.0f);
    const float reach = tuning.cut_off_reach + tuning.outlier_sigmas * sqrtf(track->summary.soc_variance);
    return fall_v < most_fall_v && track->summary.x[X_SOC] < cell.empty_soc + reach;
}

/* If this row follows a finished charge or reaches the cut-off, note the SOC that it implies. */
static void watch_anchors(Track *track, float step_s, float slow_rate, float volts)
{
    gauge_anchoring *anchoring = &track->anchoring;
    const float rate = track->watch.rate - track->summary.x[X_CURRENT_OFFSET];
    if (rate > LEAST_CHARGING_C_RATE && volts > cell.full_v - tuning.anchor_v) {
        /* However slow the logger, one row is no hold. */
        anchoring->held_s += lesser(step_s, tuning.held_full_s / 2.0f);
        anchoring->taper_rate = rate;
    } else {
        finish_charge(anchoring);
        anchoring->soc += rate * step_s / HOUR_S;
    }
    const float heaviest = LOAD_FACTOR * cell.empty_rate, lightest = cell.empty_rate / LOAD_FACTOR;
    const bool usual_load = heaviest < lesser(rate, slow_rate) && greater(rate, slow_rate) < lightest;
    const bool is_empty = may_be_empty(track, volts) && volts < cell.empty_v + tuning.anchor_v;
    if (usual_load && is_empty && !anchoring->was_cut_off) {
        anchoring->soc = cell.empty_soc;
        anchoring->variance = square(cell.empty_sd);
        anchoring->was_cut_off = true;
        anchoring->throughput = 0.0f;
    } else if (slow_rate > 0.0f) {
        anchoring->was_cut_off = false;
    }
}

/* Update and reweight every filter by a direct measurement of SOC. */
static void apply_anchor(Track *track, Work *work)
{
    gauge_anchoring *anchoring = &track->anchoring;
    for (int h = 0; h < track->n_filters; h++) {
        Filter *one = &track->bank[h];
        for (int i = 0; i < N_STATES; i++) {
            work->PH[i] = one->P[at(i, X_SOC)];
        }
        const float innovation = anchoring->soc - one->x[X_SOC], S = soc_variance(one) + anchoring->variance;
        correct(one, work->PH, N_STATES, S, innovation);
        reweight(one, innovation, S, tuning.degrees);
    }
    anchoring->soc = NAN;
}

#endif
