/* The prior of a new filter: its model error, its health, its SOC and its initial polarisation.
 *
 * Python: socml/estimators/auto/filter/_prior.py
 */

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

/* Write a mode's prior variances of the health states. */
static void write_health_prior(float *P, int index)
{
    const Mode *mode = &modes[index];
    P[at(X_CURRENT_OFFSET, X_CURRENT_OFFSET)] = square(mode->current_offset_sd);
    P[at(X_INV_SOH_EXCESS, X_INV_SOH_EXCESS)] = square(mode->inv_soh_sd);
    P[at(X_VOLTAGE_OFFSET, X_VOLTAGE_OFFSET)] = square(mode->voltage_offset_sd);
    P[at(X_RESISTANCE, X_RESISTANCE)] = square(mode->resistance_sd);
    P[at(X_OHMIC, X_OHMIC)] = square(mode->ohmic_sd);
    for (int i = X_SHAPE_1; i < X_SHAPE_1 + N_SHAPES; i++) {
        P[at(i, i)] = square(tuning.shape_sd);
    }
}

/* Allow that the battery has changed in size, as when one of two parallel packs is disconnected.
 *
 * Its resistance then changes in proportion to 1 / SOH. The resistance may also have changed alone.
 */
static void add_size_prior(Filter *ekf)
{
    const float variance = square(tuning.changed_size_sd), inv_soh = 1.0f + ekf->x[X_INV_SOH_EXCESS];
    const float resistance = growth(ekf), drawn = 1.0f - ekf->x[X_SOC];
    /* The derivatives of three states by the relative change of 1 / SOH. */
    const int states[] = {X_SOC, X_INV_SOH_EXCESS, X_RESISTANCE};
    const float slopes[] = {-DRAWN_SINCE_CHANGE * drawn, inv_soh,
                            resistance - modes[ekf->mode].ages * inv_soh};
    for (size_t i = 0; i < sizeof states / sizeof *states; i++) {
        for (size_t j = 0; j <= i; j++) {
            ekf->P[at(states[i], states[j])] += variance * slopes[i] * slopes[j];
        }
    }
    ekf->P[at(X_SOC, X_SOC)] += variance * square(UNRELATED_FRACTION * drawn);
    ekf->P[at(X_RESISTANCE, X_RESISTANCE)] += variance * square(UNRELATED_FRACTION * resistance);
}

/* Set the SOC, and the initial polarisation of a cell that is IN_USE, RESTED or JUST_FULL. */
static void set_soc_and_polarisation(Filter *ekf, int polarisation_kind, float rate, float soc,
                                     float variance)
{
    const bool is_in_use = polarisation_kind == IN_USE;
    set_prior(ekf, X_SOC, soc, variance);
    for (int i = 0; i < N_CIRCUIT_STATES; i++) {
        float *row = &ekf->P[at(FIRST_INITIAL + i, FIRST_INITIAL)];
        ekf->x[FIRST_INITIAL + i] = is_in_use ? cell.in_use_mean[i] + rate * cell.in_use_per_rate[i] : 0.0f;
        for (int j = 0; j <= i; j++) {
            row[j] = is_in_use ? cell.in_use_covariance[i][j] : j == i ? square(tuning.rested_pair_sd) : 0.0f;
        }
    }
    if (polarisation_kind == RESTED) {
        set_prior(ekf, X_INITIAL_HYSTERESIS, RESTED_HYSTERESIS, RESTED_HYSTERESIS_VARIANCE);
    } else if (polarisation_kind == JUST_FULL) {
        set_prior(ekf, X_INITIAL_HYSTERESIS, 1.0f, FULL_HYSTERESIS_VARIANCE);
    }
}

/* Start a new filter from its parent's mode and health states. */
static void inherit(Filter *ekf, const Parent *parent)
{
    clear(ekf, parent->mode);
    memcpy(ekf->x, parent->x, sizeof parent->x);
    memcpy(ekf->P, parent->P, sizeof parent->P);
    for (int i = FIRST_HEALTH; i < FIRST_ERROR; i++) {
        ekf->P[at(i, X_SOC)] = 0.0f;
    }
}
