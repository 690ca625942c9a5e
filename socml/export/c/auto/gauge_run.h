/* A Gaussian-sum filter: a bank of extended Kalman filters, one for each guess at the start and the fault.
 *
 * Each row is counted, and every few seconds the means of the rows step the bank.
 */
#ifndef GAUGE_RUN_H
#define GAUGE_RUN_H

#include "gauge_clock.h"
#include "gauge_outputs.h"
#include "gauge_step.h"

static void reseed_on_last_row(Track *track, Work *work)
{
    const gauge_doubt *doubt = &track->doubt;
    step(track, work, false);
    fold_memory(track);
    track->watch.age_s = 0.0f;
    write_terms(doubt->last_rate, track->memory.shared, work->row_terms);
    gather(track, doubt->last_v, doubt->last_celsius, work->row_terms);
    step(track, work, true);
}

/* Whether this voltage vouches for the last one, given how the current has changed. */
static bool agrees(const Track *track, const Place *place, float step_s, float rate, float volts, Work *work)
{
    float gain = pairs_gain(track, place, step_s, work);
    gain += greater(work->gains[CHARGE], work->gains[DISCHARGE]) + work->gains[KINETIC];
    const float ohmic_v = gain * track->summary.growth * (rate - track->doubt.last_rate);
    return fabsf(volts - track->doubt.last_v - ohmic_v) < tuning.agreeing_v + fabsf(ohmic_v);
}

/* Act on the voltage that is waiting. No single sample may move the bank for good. */
static void confirm(Track *track, bool agreed, Work *work)
{
    gauge_doubt *doubt = &track->doubt;
    if (agreed || doubt->waits >= tuning.most_waits) {
        if (doubt->share > 0.0f) {
            reseed_on_last_row(track, work);
        }
        doubt->waits = 0;
    } else if (doubt->share == 0.0f) { /* The bank was seeded on that voltage, for want of any other. */
        begin(track, NAN);
    }
}

/* Add a voltage to the block, or else let it wait if a reseed is due. Return whether it was added. */
static bool take_voltage(Track *track, float volts, float celsius, Work *work)
{
    gauge_doubt *doubt = &track->doubt;
    if (doubt->after_gap && fabsf(volts - doubt->last_v) < tuning.unchanged_v) {
        doubt->share = 0.0f;
    }
    doubt->last_v = volts;
    doubt->last_rate = track->watch.rate;
    doubt->last_celsius = celsius;
    doubt->after_gap = false;
    doubt->waits = doubt->share > 0.0f ? doubt->waits + 1 : 0;
    write_terms(doubt->last_rate, track->memory.shared, work->row_terms);
    if (doubt->share == 0.0f) {
        gather(track, volts, celsius, work->row_terms);
    } else if (doubt->share == 1.0f) {
        reseed_on_last_row(track, work);
    }
    return doubt->waits == 0;
}

/* Move the bank through a row, and write its estimate. Return whether that is finite. */
static bool follow(Track *track, const Row *row, gauge_estimate *estimate)
{
    Work work;
    const float rate = row->current_a / cell.capacity_ah;
    const float volts = (row->voltage_v - battery.origin_v) / cell.series;
    const Place place = locate_temperature(row->temperature_c);
    if (track->doubt.waits > 0 && !isnan(volts)) {
        confirm(track, agrees(track, &place, row->step_s + row->gap_s, rate, volts, &work), &work);
    }
    if (row->gap_s > 0.0f) {
        finish_charge(&track->anchoring);
        step(track, &work, false);
        cross_gap(track, row->gap_s);
    }
    const float unseen = count(track, row->step_s, rate);
    if (!isnan(volts) && take_voltage(track, volts, row->temperature_c, &work)) {
        if (unseen > 0.0f) {
            const float gain = pairs_gain(track, &place, row->step_s, &work);
            track->block.unseen_variance += tuning.unseen_repeats * unseen * square(gain);
        }
        watch_anchors(track, row->step_s, work.row_terms[TERM_200_S], row->voltage_v / cell.series);
    }
    if (block_is_due(track) || !isnan(track->anchoring.soc)) {
        step(track, &work, false);
    }
    report(track, &place, volts, &work, estimate);
    return isfinite(estimate->soc + estimate->soc_std + estimate->soh_std + estimate->current_offset +
                    estimate->resistance_growth);
}

/* The state before a run's first row. `soc` is NaN unless the start is given. */
static void start(Track *track, float soc)
{
    memset(track, 0, sizeof *track);
    for (int j = 0; j < N_MEMORY; j++) {
        track->memory.left[j] = 1.0f;
    }
    track->watch.rate = track->doubt.last_v = track->anchoring.soc = NAN;
    track->anchoring.throughput = INFINITY;
    begin(track, soc);
}

#endif
