/* The strongest evidence that a gauge gets: a finished charge, and the cut-off under load. */
#ifndef GAUGE_ANCHORS_H
#define GAUGE_ANCHORS_H

#include "gauge_bank.h"

/* A cut-off under another load comes at another SOC. The load may differ from training's by this factor. */
#define LOAD_FACTOR 1.5f
#define LEAST_CHARGING_C_RATE 0.005f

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

/* If this row follows a finished charge or reaches the cut-off, note the SOC that it implies. */
static void watch_anchors(gauge_anchoring *anchoring, float step_s, float rate, float slow_rate, float volts)
{
    if (rate > LEAST_CHARGING_C_RATE && volts > cell.full_v - tuning.anchor_v) {
        anchoring->held_s += step_s;
        anchoring->taper_rate = rate;
    } else {
        finish_charge(anchoring);
        anchoring->soc += rate * step_s / HOUR_S;
    }
    const float heaviest = LOAD_FACTOR * cell.empty_rate, lightest = cell.empty_rate / LOAD_FACTOR;
    const bool usual_load = heaviest < lesser(rate, slow_rate) && greater(rate, slow_rate) < lightest;
    if (usual_load && volts < cell.empty_v + tuning.anchor_v && !anchoring->was_cut_off) {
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
