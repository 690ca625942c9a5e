/* One step of the Gaussian-sum filter, over the block of rows that has been counted.
 *
 * Python: socml/estimators/auto/filter/_step.py
 */

static void take_means(Block *block)
{
    const float n_rows = greater((float)block->n_rows, 1.0f);
    block->volts /= n_rows;
    block->celsius /= n_rows;
    block->charge_at_row /= n_rows;
    block->unsampled_variance /= n_rows;
    for (int column = 0; column < N_TERMS; column++) {
        block->terms[column] /= n_rows;
    }
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        block->decay[j] /= n_rows;
    }
}

static int states_in_use(gauge_response *response)
{
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        if (response->decay[j] > MIN_DECAY_IN_USE) {
            return N_STATES;
        }
    }
    memset(response->decay, 0, sizeof response->decay);
    return FIRST_INITIAL;
}

/* Update and reweight each filter by the block's mean voltage. */
static void measure(Track *track, const Place *place, Work *work, int n)
{
    const int32_t most_probable = track->summary.most_probable;
    /* All filters use the model-error entries of H of the most probable one. With entries of their own,
     * the likelihood would favour an SOC at which the model's error is small. */
    const float white_variance =
        write_error_jacobian(&track->bank[most_probable], place, &track->block, work);
    update_extrapolation_score(track, work->H);
    const Block *block = &track->block;
    const float inflation = count_passes(&track->monitor, track->summary.x[X_SOC], block->throughput);
    Innovation monitored = {.S = 1.0f};
    float polarisation_v = 0.0f, slope_v = 0.0f;
    for (int h = 0; h < track->n_filters; h++) {
        Filter *ekf = &track->bank[h];
        const Innovation innovation = innovate(ekf, place, track, white_variance, work, n);
        Innovation inflated = innovation;
        inflated.S += (inflation - 1.0f) * innovation.R;
        update(ekf, inflated, work, n);
        reweight(ekf, inflated.volts, inflated.S, tuning.student_dof);
        if (h == most_probable) {
            monitored = innovation;
            polarisation_v = work->H[X_RESISTANCE];
            slope_v = work->H[X_SOC];
            track->summary.error_states_v = error_states_voltage(ekf->x, work->H);
        }
    }
    check_innovation(track, monitored, polarisation_v, slope_v);
    if (has_changed_size(&track->monitor)) {
        for (int h = 0; h < track->n_filters; h++) {
            add_size_prior(&track->bank[h]);
        }
        restart_tests(&track->monitor);
    }
}

/* Predict, reinitialise if asked to, update, reweight, prune, merge and summarise. */
static void step(Track *track, Work *work, bool reinitialising)
{
    Block *block = &track->block;
    if (block->seconds == 0.0f && block->n_rows == 0 && isnan(track->anchoring.soc)) {
        return;
    }
    take_means(block);
    const int n = states_in_use(&track->response);
    write_process_noise(block, work);
    /* The block of a reinitialisation is one voltage, over which no time has passed. */
    for (int h = 0; !reinitialising && h < track->n_filters; h++) {
        predict(&track->bank[h], block, work, n);
    }
    const Place place = locate_temperature(block->celsius);
    if (reinitialising) {
        reinitialise(track, &place, work);
        track->summary.error_states_v = track->pending.probability = 0.0f;
        track->monitor.n_outliers = 0;
        track->monitor.last_polarisation_v = NAN;
        if (track->pending.has_diverged) {
            restart_tests(&track->monitor);
        }
        track->pending.has_diverged = false;
        track->display.may_jump = true;
        track->monitor.n_updates++;
    } else if (block->n_rows > 0) {
        measure(track, &place, work, n);
    }
    if (!isnan(track->anchoring.soc)) {
        apply_anchor(track, work);
    }
    for (int h = 0; h < track->n_filters; h++) {
        constrain(&track->bank[h], n);
    }
    prune(track);
    if (track->monitor.n_updates % BLOCKS_BETWEEN_MERGES == BLOCKS_BETWEEN_MERGES - 1u) {
        merge(track);
    }
    summarise(track);
    if (track->cells.n_rows > 0 && block->n_rows > 0) {
        update_extreme_cells(&track->bank[track->summary.most_probable], track, &place, work);
    }
    track->anchoring.throughput += block->throughput;
    memset(block, 0, sizeof *block);
}
