/* The steps of one extended Kalman filter of the bank, over a block of rows: predict and update.
 *
 * Python: socml/estimators/auto/filter/_ekf.py
 */

/* z - h(x), the measurement's variance R, and S = H P H' + R. */
typedef struct {
    float volts;
    float R;
    float S;
} Innovation;

static float effective_throughput(const Block *block)
{
    return block->throughput + tuning.idle_c_rate * block->seconds / HOUR_S;
}

/* Write F and Q for a Gauss-Markov state, over this many of its correlation lengths. */
static void discretise(Work *work, int state, float sd, float n_lengths)
{
    work->F[state] = expf(-n_lengths);
    work->Q[state] = square(sd) * -expm1f(-2.0f * n_lengths);
}

/* The diagonals of F and Q that all the filters share. */
static void write_process_noise(const Block *block, Work *work)
{
    for (int i = 0; i < FIRST_INITIAL; i++) {
        work->F[i] = 1.0f;
        work->Q[i] = 0.0f;
    }
    const float throughput = effective_throughput(block);
    work->Q[X_SOC] = cell.counting_variance * block->throughput + block->count_variance;
    discretise(work, X_MODEL_ERROR, tuning.model_error_sd, throughput / tuning.model_error_length);
    discretise(work, X_KNEE_SHIFT, tuning.knee_sd, throughput / tuning.knee_length);
    discretise(work, X_TEMPERATURE_ERROR, tuning.temperature_error_sd,
               throughput / tuning.temperature_error_length);
    discretise(work, X_LOAD_ERROR, tuning.load_sd, throughput / tuning.load_length);
}

/* x = f(x) and P = F P F' + Q, for the first n states. F is diagonal except in the row of SOC. */
static void predict(Filter *ekf, const Block *block, const Work *work, int n)
{
    float *x = ekf->x, *P = ekf->P;
    const Mode *mode = &modes[ekf->mode];
    const float by_offset = -(1.0f + x[X_INV_SOH_EXCESS]) * block->counted_h;
    const float by_inv_soh = block->charge - x[X_CURRENT_OFFSET] * block->counted_h;
    add_to_x(ekf, X_SOC, (1.0f + x[X_INV_SOH_EXCESS]) * by_inv_soh);
    for (int j = 0; j < n; j++) {
        add_to_P(ekf, at(X_SOC, j),
                 by_offset * P[at(X_CURRENT_OFFSET, j)] + by_inv_soh * P[at(X_INV_SOH_EXCESS, j)]);
    }
    add_to_P(ekf, at(X_SOC, X_SOC),
             by_offset * P[at(X_SOC, X_CURRENT_OFFSET)] + by_inv_soh * P[at(X_SOC, X_INV_SOH_EXCESS)]);
    for (int i = FIRST_ERROR; i < FIRST_INITIAL; i++) {
        x[i] *= work->F[i];
        for (int j = 0; j < n; j++) {
            P[at(i, j)] *= work->F[i];
        }
        P[at(i, i)] = P[at(i, i)] * work->F[i] + work->Q[i];
    }
    add_to_P(ekf, at(X_SOC, X_SOC), work->Q[X_SOC]);
    const float offset_lengths = lesser(block->seconds / HOUR_S / tuning.offset_correlation_h, 1.0f);
    P[at(X_CURRENT_OFFSET, X_CURRENT_OFFSET)] += square(mode->current_offset_sd) * offset_lengths;
    P[at(X_INV_SOH_EXCESS, X_INV_SOH_EXCESS)] += square(mode->inv_soh_walk) * block->throughput;
    P[at(X_RESISTANCE, X_RESISTANCE)] +=
        square(mode->resistance_walk) * lesser(effective_throughput(block), MAX_STEP_THROUGHPUT);
}

/* It leaves PH in `work`. */
static Innovation innovate(const Filter *ekf, const Place *place, const Track *track, float white_variance,
                           Work *work, int n)
{
    const Block *block = &track->block;
    /* A candidate is new, so its groups of states are not yet correlated. That saves most of the products. */
    const bool is_candidate = ekf == &track->candidate;
    float curvature_variance;
    const float expected_v = linearise(ekf, place, block, work, &curvature_variance);
    float white_fraction = tuning.block_s / greater(block->seconds, tuning.first_block_s);
    white_fraction = greater(white_fraction, tuning.min_white_fraction);
    white_fraction *= lesser(tuning.first_white_fraction + track->monitor.age_s / tuning.settling_s, 1.0f);
    float R = (white_variance + curvature_variance) * white_fraction;
    R += block->unsampled_variance + track->monitor.noise_variance / (float)block->n_rows;
    float S = R + project(ekf, work->H, work->PH, 0, is_candidate ? FIRST_ERROR : n);
    if (is_candidate) {
        S += project(ekf, work->H, work->PH, FIRST_ERROR, FIRST_INITIAL);
        S += project(ekf, work->H, work->PH, FIRST_INITIAL, n);
    }
    return (Innovation){block->volts - expected_v, R, S};
}

/* The Kalman update. S is inflated for an outlier, so that the outlier moves the state little. */
static void update(Filter *ekf, Innovation innovation, const Work *work, int n)
{
    const float S = greater(innovation.S, square(innovation.volts / tuning.outlier_sigmas));
    correct(ekf, work->PH, n, S, innovation.volts);
}

/* Keep the state within physical bounds.
 *
 * An SOC above full is projected back along P, which also corrects the states that caused the excess.
 */
static void constrain(Filter *ekf, int n)
{
    float *x = ekf->x;
    const float over = x[X_SOC] - cell.highest_soc - FULL_SLACK_SOC;
    for (int i = 0; over > 0.0f && i < n; i++) {
        add_to_x(ekf, i, -over * ekf->P[at(i, X_SOC)] / (soc_variance(ekf) + square(FULL_SD)));
    }
    x[X_SOC] = clamp(x[X_SOC], knots[0] - BELOW_TABLE_SOC, cell.highest_soc + ABOVE_FULL_SOC);
    x[X_CURRENT_OFFSET] = clamp(x[X_CURRENT_OFFSET], -MAX_OFFSET_C_RATE, MAX_OFFSET_C_RATE);
    x[X_INV_SOH_EXCESS] = clamp(x[X_INV_SOH_EXCESS], MIN_INV_SOH_EXCESS, MAX_INV_SOH_EXCESS);
    x[X_RESISTANCE] += greater(MIN_GROWTH - growth(ekf), 0.0f);
    x[X_OHMIC] = greater(x[X_OHMIC], -growth(ekf));
}
