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

/* Reinitialise on the last voltage once it is confirmed, so that one glitch cannot mislead the bank.
 * Return whether that was done. */
static bool confirm(Track *track, bool agreed, Work *work)
{
    gauge_pending *pending = &track->pending;
    bool reinitialises = false;
    if (agreed || pending->n_unconfirmed >= tuning.max_unconfirmed) {
        reinitialises = pending->probability > 0.0f;
        if (reinitialises) {
            reinitialise_on_last_row(track, work);
        }
        pending->n_unconfirmed = 0;
    } else if (pending->probability == 0.0f) {
        /* The bank was initialised on the run's first voltage, which was a glitch. */
        initialise(track, NAN);
    }
    return reinitialises;
}

/* Add a voltage to the block, unless it has to await confirmation. Return whether it was added. */
static bool take_voltage(Track *track, float volts, float celsius, Work *work)
{
    gauge_pending *pending = &track->pending;
    pending->last_v = volts;
    pending->last_rate = track->monitor.rate;
    pending->last_celsius = celsius;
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
    const float absolute_v = row->voltage_v / cell.series;
    const Place place = locate_temperature(row->temperature_c);
    bool has_reinitialised = false;
    if (track->pending.n_unconfirmed > 0 && !isnan(volts)) {
        const bool agreed = agrees(track, &place, row->step_s + row->gap_s, rate, volts, &work);
        has_reinitialised = confirm(track, agreed, &work);
    }
    if (row->gap_s > 0.0f) {
        detect_full(&track->anchoring, 0.0f, 0.0f, NAN);
        step(track, &work, false);
        cross_gap(track, row->gap_s);
    }
    const float unsampled = count(track, row->step_s, rate);
    if (!isnan(volts) && take_voltage(track, volts, row->temperature_c, &work)) {
        if (unsampled > 0.0f) {
            const float gain = pairs_gain(track, &place, row->step_s, &work);
            track->block.unsampled_variance += tuning.unsampled_inflation * unsampled * square(gain);
        }
        add_extreme_cells(&track->cells, absolute_v, row->min_cell_v, row->max_cell_v);
        detect_anchors(track, row->step_s, work.row_terms[TERM_200_S], absolute_v);
    }
    /* After a reinitialisation the step waits for the next row, to bound the time of one row. */
    if (!has_reinitialised && (block_is_due(track) || !isnan(track->anchoring.soc))) {
        step(track, &work, false);
    }
    report(track, &place, row->step_s, volts, absolute_v, &work, estimate);
    return isfinite(estimate->soc + estimate->soc_std + estimate->soh_std + estimate->current_offset +
                    estimate->resistance_growth + estimate->display_soc);
}

/* Give everything but the bank its initial value. */
static void clear_track(Track *track)
{
    memset(track, 0, offsetof(Track, bank));
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        track->response.decay[j] = 1.0f;
    }
    track->monitor.rate = track->monitor.last_block_v = track->pending.last_v = NAN;
    track->anchoring.soc = track->display.soc = track->monitor.last_polarisation_v = NAN;
    track->monitor.recent_growth = track->monitor.long_term_growth = 1.0f;
    track->anchoring.throughput = INFINITY;
}

/* The state before a run's first row. `soc` is NaN unless the initial SOC is given. */
static void initial_state(Track *track, float soc)
{
    clear_track(track);
    initialise(track, soc);
}
