/* Initialising the bank, and adding new SOC hypotheses after a gap or when the filter has diverged.
 *
 * Python: socml/estimators/auto/filter/_reinitialise.py
 */

#define HALF_PI 1.5707963267948966f

/* The hypotheses are, in order: each SOC interval for a cell in use; each SOC interval for a rested cell;
 * a cell that has just been charged to full; and the parent's SOC for a cell in use. */
enum { N_SPANS = N_INITIAL_SOC_EDGES - 1, JUST_FULL = 2 * N_SPANS, RESUMED_IN_USE, N_HYPOTHESES };

static void set_prior(Filter *ekf, int state, float mean, float variance)
{
    ekf->x[state] = mean;
    ekf->P[at(state, state)] = variance;
}

/* Zero a filter, and give its model-error states their stationary variances. */
static void clear(Filter *ekf, int mode)
{
    memset(ekf, 0, sizeof *ekf);
    ekf->mode = mode;
    set_prior(ekf, X_MODEL_ERROR, 0.0f, square(tuning.model_error_sd));
    set_prior(ekf, X_KNEE_SHIFT, 0.0f, square(tuning.knee_sd));
    set_prior(ekf, X_TEMPERATURE_ERROR, 0.0f, square(tuning.temperature_error_sd));
    set_prior(ekf, X_LOAD_ERROR, 0.0f, square(tuning.load_sd));
}

static void set_in_use(Filter *ekf, float rate)
{
    for (int i = 0; i < N_CIRCUIT_STATES; i++) {
        ekf->x[FIRST_INITIAL + i] = cell.in_use_mean[i] + rate * cell.in_use_per_rate[i];
        for (int j = 0; j <= i; j++) {
            ekf->P[at(FIRST_INITIAL + i, FIRST_INITIAL + j)] = cell.in_use_covariance[i][j];
        }
    }
}

static void set_rested(Filter *ekf, float hysteresis, float variance)
{
    set_prior(ekf, X_INITIAL_HYSTERESIS, hysteresis, variance);
    for (int i = X_INITIAL_PAIRS; i < N_STATES; i++) {
        set_prior(ekf, i, 0.0f, square(tuning.rested_pair_sd));
    }
}

/* Create one filter for each mode. `soc` is NaN if it is unknown.
 *
 * At the first voltage, each of these becomes the parent of its mode's SOC hypotheses.
 */
static void initialise(Track *track, float soc)
{
    const bool known = !isnan(soc);
    for (int h = 0; h < N_MODES; h++) {
        Filter *ekf = &track->bank[h];
        const Mode *mode = &modes[h];
        clear(ekf, h);
        set_in_use(ekf, 0.0f);
        ekf->log_weight = logf(mode->weight);
        set_prior(ekf, X_SOC, known ? soc : UNKNOWN_SOC,
                  known ? square(tuning.initial_soc_sd) : UNKNOWN_VARIANCE);
        set_prior(ekf, X_INV_SOH_EXCESS, mode->inv_soh_excess, square(mode->inv_soh_sd));
        set_prior(ekf, X_CURRENT_OFFSET, 0.0f, square(mode->current_offset_sd));
        set_prior(ekf, X_VOLTAGE_OFFSET, 0.0f,
                  square(tuning.voltage_offset_v) + square(mode->voltage_offset_sd));
        set_prior(ekf, X_RESISTANCE, 0.0f, square(tuning.resistance_sd) + square(mode->resistance_sd));
        set_prior(ekf, X_OHMIC, 0.0f, square(mode->ohmic_sd));
        for (int j = 0; j < N_SHAPES; j++) {
            set_prior(ekf, X_SHAPE_1 + j, 0.0f, square(mode->shape_sd));
        }
    }
    track->n_filters = N_MODES;
    track->monitor.noise_variance = square(tuning.first_noise_v);
    track->pending.probability = known ? tuning.wrong_initial_soc_prior : 1.0f;
    track->pending.spread = FLAT_PRIOR_SPREAD;
    summarise(track);
}

/* Write one hypothesis into the candidate, with its parent's health states and its prior weight. */
static void write_hypothesis(Track *track, int hypothesis)
{
    Filter *ekf = &track->candidate;
    const Filter *parent = &track->parent;
    const float rate = track->pending.last_rate, spread = track->pending.spread;
    clear(ekf, parent->mode);
    for (int i = FIRST_HEALTH; i < FIRST_ERROR; i++) {
        ekf->x[i] = parent->x[i];
        for (int j = FIRST_HEALTH; j <= i; j++) {
            ekf->P[at(i, j)] = parent->P[at(i, j)];
        }
    }
    const float rested_prior =
        fabsf(rate) < tuning.resting_c_rate ? tuning.rested_prior_at_rest : tuning.rested_prior_in_use;
    float prior;
    if (hypothesis < JUST_FULL) {
        const float low = initial_soc_edges[hypothesis % N_SPANS],
                    high = initial_soc_edges[hypothesis % N_SPANS + 1];
        set_prior(ekf, X_SOC, (low + high) / 2.0f, square((high - low) / 2.0f));
        prior = high - low + (low == 0.0f && rate > -tuning.resting_c_rate ? tuning.end_weight : 0.0f);
        if (hypothesis < N_SPANS) {
            set_in_use(ekf, rate);
        } else {
            set_rested(ekf, RESTED_HYSTERESIS, RESTED_HYSTERESIS_VARIANCE);
        }
        prior *= hypothesis < N_SPANS ? 1.0f - rested_prior : rested_prior;
    } else if (hypothesis == JUST_FULL) {
        set_prior(ekf, X_SOC, 1.0f, square(FULL_SD));
        prior = tuning.end_weight * rested_prior;
        set_rested(ekf, 1.0f, FULL_HYSTERESIS_VARIANCE);
    } else {
        /* The logger restarted just after the load did, so SOC is unchanged but the cell is polarised. */
        set_prior(ekf, X_SOC, parent->x[X_SOC], soc_variance(parent) + square(RESUMED_SD));
        set_in_use(ekf, rate);
        ekf->log_weight = parent->log_weight + logf(tuning.resumed_prior);
        return;
    }
    /* Student's density with three degrees of freedom, around the parent's SOC. */
    const float apart = (ekf->x[X_SOC] - parent->x[X_SOC]) / spread;
    const float density = 1.0f / lesser(HALF_PI * spread, 1.0f) / square(1.0f + square(apart));
    ekf->log_weight = parent->log_weight + logf(track->pending.probability * prior * density);
}

/* Reweight a filter by the block's voltage. If its log weight still reaches `minimum`, update it too. */
static bool reweight_and_update(Filter *ekf, const Place *place, const Track *track, Work *work,
                                float minimum)
{
    /* No filter is the most probable yet, so each one computes its own model-error entries of H. */
    const float white_variance = write_error_jacobian(ekf, place, &track->block, work);
    const Innovation innovation = innovate(ekf, place, track, white_variance, work, N_STATES);
    reweight(ekf, innovation.volts, innovation.S, tuning.first_student_dof);
    if (ekf->log_weight < minimum) {
        return false;
    }
    update(ekf, innovation, work, N_STATES);
    return true;
}

/* Move the shared response into each filter's initial polarisation, so that it restarts at zero. */
static void restart_response(Track *track)
{
    gauge_response *response = &track->response;
    for (int i = 0; i < N_CIRCUIT_STATES; i++) {
        for (int h = 0; h < track->n_filters; h++) {
            Filter *ekf = &track->bank[h];
            ekf->x[FIRST_INITIAL + i] = response->forced[i] + response->decay[i] * ekf->x[FIRST_INITIAL + i];
            for (int j = 0; j < N_STATES; j++) {
                ekf->P[at(FIRST_INITIAL + i, j)] *= response->decay[i];
            }
            ekf->P[at(FIRST_INITIAL + i, FIRST_INITIAL + i)] *= response->decay[i];
        }
        response->forced[i] = response->forced_lost[i] = 0.0f;
        response->decay[i] = 1.0f;
    }
}

/* Add every SOC hypothesis to every mode, and update and reweight both the old and the new filters. */
static void reinitialise(Track *track, const Place *place, Work *work)
{
    Filter *bank = track->bank;
    const float probability = track->pending.probability;
    for (int mode = 0; mode < N_MODES; mode++) {
        track->parent = bank[highest_weighted(track, mode)];
        for (int h = 0; h < track->n_filters; h++) {
            if (bank[h].mode == mode) {
                bank[h].log_weight += probability < 1.0f ? logf(1.0f - probability) : -INFINITY;
                (void)reweight_and_update(&bank[h], place, track, work, -INFINITY);
            }
        }
        for (int hypothesis = 0; hypothesis < (probability < 1.0f ? N_HYPOTHESES : RESUMED_IN_USE);
             hypothesis++) {
            write_hypothesis(track, hypothesis);
            const float threshold = bank[highest_weighted(track, mode)].log_weight - tuning.prune_nats;
            if (reweight_and_update(&track->candidate, place, track, work, threshold)) {
                add_filter(track, &track->candidate);
            }
        }
    }
    remove_weightless(track);
}
