/* A Gaussian-sum filter: a bank of extended Kalman filters, one for each hypothesis about the initial SOC
 * and the fault.
 *
 * Each row is counted, and every few seconds the means of the rows update the bank.
 *
 * Python: socml/estimators/auto/filter/_run.py
 */

static void reinitialise_on_last_row(Track *track, Work *work)
{
    const gauge_pending *pending = &track->pending;
    step(track, work, false);
    restart_response(track);
    track->monitor.age_s = 0.0f;
    write_terms(pending->last_rate, track->response.forced, work->row_terms);
    add_to_block(track, pending->last_v, pending->last_celsius, work->row_terms);
    step(track, work, true);
}

/* Whether this voltage confirms the last one, given how the current has changed. */
static bool agrees(const Track *track, const Place *place, float step_s, float rate, float volts, Work *work)
{
    float gain = pairs_gain(track, place, step_s, work);
    gain += greater(work->coefficients[CHARGE], work->coefficients[DISCHARGE]) + work->coefficients[KINETIC];
    const float ohmic_v = gain * track->summary.growth * (rate - track->pending.last_rate);
    return fabsf(volts - track->pending.last_v - ohmic_v) < tuning.confirmation_v + fabsf(ohmic_v);
}

/* Reinitialise on the last voltage once it is confirmed, so that one glitch cannot mislead the bank. */
static void confirm(Track *track, bool agreed, Work *work)
{
    gauge_pending *pending = &track->pending;
    if (agreed || pending->n_unconfirmed >= tuning.max_unconfirmed) {
        if (pending->probability > 0.0f) {
            reinitialise_on_last_row(track, work);
        }
        pending->n_unconfirmed = 0;
    /* The bank was initialised on the run's first voltage, which was a glitch. */
    } else if (pending->probability == 0.0f) {
        initialise(track, NAN);
    }
}

/* Add a voltage to the block, unless it has to await confirmation. Return whether it was added. */
static bool take_voltage(Track *track, float volts, float celsius, Work *work)
{
    gauge_pending *pending = &track->pending;
    if (pending->after_gap && fabsf(volts - pending->last_v) < tuning.unchanged_v) {
        pending->probability = 0.0f;
    }
    pending->last_v = volts;
    pending->last_rate = track->monitor.rate;
    pending->last_celsius = celsius;
    pending->after_gap = false;
    pending->n_unconfirmed = pending->probability > 0.0f ? pending->n_unconfirmed + 1 : 0;
    write_terms(pending->last_rate, track->response.forced, work->row_terms);
    if (pending->probability == 0.0f) {
        add_to_block(track, volts, celsius, work->row_terms);
    } else if (pending->probability == 1.0f) {
        reinitialise_on_last_row(track, work);
    }
    return pending->n_unconfirmed == 0;
}

/* Run the filter over one row, and write its estimate. Return whether that is finite. */
static bool run_filter(Track *track, const Row *row, gauge_estimate *estimate)
{
    Work work;
    const float rate = row->current_a / cell.capacity_ah;
    const float volts = (row->voltage_v - battery.origin_v) / cell.series;
    const Place place = locate_temperature(row->temperature_c);
    if (track->pending.n_unconfirmed > 0 && !isnan(volts)) {
        confirm(track, agrees(track, &place, row->step_s + row->gap_s, rate, volts, &work), &work);
    }
    if (row->gap_s > 0.0f) {
        finish_charge(&track->anchoring);
        step(track, &work, false);
        cross_gap(track, row->gap_s);
    }
    const float unsampled = count(track, row->step_s, rate);
    if (!isnan(volts) && take_voltage(track, volts, row->temperature_c, &work)) {
        if (unsampled > 0.0f) {
            const float gain = pairs_gain(track, &place, row->step_s, &work);
            track->block.unsampled_variance += tuning.unsampled_inflation * unsampled * square(gain);
        }
        detect_anchors(track, row->step_s, work.row_terms[TERM_200_S], row->voltage_v / cell.series);
    }
    if (block_is_due(track) || !isnan(track->anchoring.soc)) {
        step(track, &work, false);
    }
    report(track, &place, volts, &work, estimate);
    return isfinite(estimate->soc + estimate->soc_std + estimate->soh_std + estimate->current_offset +
                    estimate->resistance_growth);
}

/* The state before a run's first row. `soc` is NaN unless the initial SOC is given. */
static void initial_state(Track *track, float soc)
{
    memset(track, 0, sizeof *track);
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        track->response.decay[j] = 1.0f;
    }
    track->monitor.rate = track->pending.last_v = track->anchoring.soc = NAN;
    track->anchoring.throughput = INFINITY;
    initialise(track, soc);
}
