/* Initialising the bank, and adding new SOC hypotheses after a gap or when the filter has diverged.
 *
 * Python: socml/estimators/auto/filter/_reinitialise.py
 */

/* Create one filter for each mode. `soc` is NaN if it is unknown.
 *
 * At the first voltage, each of these becomes the parent of its mode's SOC hypotheses.
 */
static void initialise(Track *track, float soc)
{
    const bool known = !isnan(soc);
    for (int h = 0; h < N_MODES; h++) {
        Filter *ekf = &track->bank[h];
        clear(ekf, h);
        set_soc_and_polarisation(ekf, IN_USE, 0.0f, known ? soc : UNKNOWN_SOC,
                                 known ? square(tuning.initial_soc_sd) : UNKNOWN_VARIANCE);
        ekf->log_weight = logf(modes[h].weight);
        ekf->x[X_INV_SOH_EXCESS] = modes[h].inv_soh_excess;
        write_health_prior(ekf->P, h);
    }
    track->n_filters = N_MODES;
    track->monitor.noise_variance = square(tuning.first_noise_v);
    track->pending.probability = known ? tuning.wrong_initial_soc_prior : 1.0f;
    track->pending.spread = FLAT_PRIOR_SPREAD;
    summarise(track);
}

/* Move the shared response into each filter's initial polarisation, so that it restarts at zero. */
static void restart_response(Track *track)
{
    gauge_response *response = &track->response;
    for (Filter *ekf = track->bank; ekf < track->bank + track->n_filters; ekf++) {
        float *P = &ekf->P[row_of(FIRST_INITIAL)];
        for (int i = 0; i < N_CIRCUIT_STATES; i++) {
            const float decay = response->decay[i];
            ekf->x[FIRST_INITIAL + i] = response->forced[i] + decay * ekf->x[FIRST_INITIAL + i];
            for (int j = 0; j < FIRST_INITIAL; j++) {
                *P++ *= decay;
            }
            for (int j = 0; j <= i; j++) {
                *P++ *= decay * response->decay[j];
            }
        }
    }
    for (int i = 0; i < N_CIRCUIT_STATES; i++) {
        response->forced[i] = response->forced_lost[i] = 0.0f;
        response->decay[i] = 1.0f;
    }
}

static void set_parent(Parent *parent, const Filter *ekf)
{
    memcpy(parent->x, ekf->x, sizeof parent->x);
    memcpy(parent->P, ekf->P, sizeof parent->P);
    parent->log_weight = ekf->log_weight;
    parent->mode = ekf->mode;
}

static void choose_parent(Track *track, int mode)
{
    Parent *parent = &track->parent;
    const Filter *best = &track->bank[highest_weighted(track, mode)];
    set_parent(parent, best);
    /* After a divergence it may be another battery, or the health states may have absorbed the error. */
    if (track->pending.has_diverged) {
        memset(parent->x, 0, sizeof parent->x);
        memset(parent->P, 0, sizeof parent->P);
        parent->x[X_SOC] = best->x[X_SOC];
        parent->P[at(X_SOC, X_SOC)] = soc_variance(best);
        parent->x[X_INV_SOH_EXCESS] = modes[mode].inv_soh_excess;
        write_health_prior(parent->P, mode);
        parent->log_weight = logf(modes[mode].weight);
    }
}

/* Merge the parents of all the modes into one, and start the candidate from it. */
static void pool_parents(Track *track)
{
    Filter *pooled = &track->candidate;
    Parent *parent = &track->parent;
    clear(pooled, track->bank[track->summary.most_probable].mode);
    pooled->log_weight = -INFINITY;
    for (int mode = 0; mode < N_MODES; mode++) {
        choose_parent(track, mode);
        merge_moments(pooled, parent->x, parent->P, parent->log_weight, FIRST_ERROR);
    }
    set_parent(parent, pooled);
    inherit(pooled, parent);
}

/* Reweight a filter by the block's voltage. If its log weight still reaches `minimum`, update it too. */
static bool reweight_and_update(Filter *ekf, const Place *place, const Track *track, const ModelError *error,
                                Work *work, float minimum)
{
    memcpy(&work->H[FIRST_ERROR], error->H, sizeof error->H);
    const float white_variance =
        IS_EXHAUSTIVE ? write_error_jacobian(ekf, place, &track->block, work) : error->white_variance;
    const Innovation innovation = innovate(ekf, place, track, white_variance, work, N_STATES);
    reweight(ekf, innovation.volts, innovation.S, tuning.first_student_dof);
    if (ekf->log_weight < minimum) {
        return false;
    }
    update(ekf, innovation, work, N_STATES);
    return true;
}

/* Write a hypothesis into the candidate.
 *
 * With no hypothesis, the logger restarted just after the load did: SOC is unchanged, but the cell is in use.
 */
static void write_candidate(Track *track, const Hypothesis *one)
{
    Filter *ekf = &track->candidate;
    const Parent *parent = &track->parent;
    const gauge_pending *pending = &track->pending;
    inherit(ekf, parent);
    if (one) {
        set_soc_and_polarisation(ekf, one->polarisation_kind, pending->last_rate, one->soc, one->variance);
        ekf->log_weight = parent->log_weight + one->log_weight;
    } else {
        set_soc_and_polarisation(ekf, IN_USE, pending->last_rate, ekf->x[X_SOC],
                                 soc_variance(ekf) + square(RESUMED_SD));
        const float prior = pending->has_diverged ? pending->probability : tuning.resumed_prior;
        ekf->log_weight = parent->log_weight + logf(prior);
    }
}

/* Add the hypotheses about SOC to every mode, and update and reweight both the old and the new filters. */
static void reinitialise(Track *track, const Place *place, Work *work)
{
    Filter *bank = track->bank;
    const float probability = track->pending.probability;
    Hypothesis hypotheses[N_PER_MODE + 1];
    ModelError present;
    take_model_error(&present, &bank[track->summary.most_probable], place, track, work);
    update_extrapolation_score(track, work->H);
    pool_parents(track);
    const int n_hypotheses = choose_hypotheses(track, place, hypotheses, work);
    for (int mode = 0; mode < N_MODES; mode++) {
        choose_parent(track, mode);
        for (Filter *ekf = bank; ekf < bank + track->n_filters; ekf++) {
            if (ekf->mode == mode) {
                ekf->log_weight += probability < 1.0f ? logf(1.0f - probability) : -INFINITY;
                (void)reweight_and_update(ekf, place, track, &present, work, -INFINITY);
            }
        }
        /* The last candidate has the parent's own SOC, which does not exist at the first voltage. */
        for (int h = 0; h < n_hypotheses + (probability < 1.0f); h++) {
            const Hypothesis *one = h < n_hypotheses ? &hypotheses[h] : NULL;
            const float minimum = bank[highest_weighted(track, mode)].log_weight - tuning.prune_nats;
            const ModelError *error = one ? &one->error : &present;
            write_candidate(track, one);
            if (reweight_and_update(&track->candidate, place, track, error, work, minimum)) {
                add_filter(track, &track->candidate);
            }
        }
    }
    remove_weightless(track);
}
