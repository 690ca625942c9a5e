/* The extended Kalman recursion on an equivalent circuit.
 *
 * Python: socml/estimators/filters/_kalman_steps.py
 * Python: socml/estimators/filters/_circuit_base.py
 */

/* A full cell was last charged. Any other was more likely last discharged. */
static float rested_hysteresis(float soc)
{
    return soc > FULL_SOC ? 1.0f : -1.0f;
}

/* Read SOC from a run's first voltage, and set the circuit's states to those of a rested cell. */
static float start_at_rest(const Place *place, float rate, float volts, float *states, float *terms)
{
    float soc = NAN;
    for (int hysteresis = 1; hysteresis >= -1; hysteresis -= 2) {
        states[0] = (float)hysteresis;
        write_terms(rate, states, terms);
        soc = soc_at(place, terms, volts);
        if (soc > FULL_SOC) {
            break;
        }
    }
    return clamp(soc, 0.0f, 1.0f);
}

/* Read the initial SOC from the first voltage, unless it is given. Return whether it is known yet. */
static bool begin(float *x, const Place *place, float rate, float volts, float *terms)
{
    if (isnan(x[SOC]) && !isnan(volts)) {
        x[SOC] = start_at_rest(place, rate, volts, &x[CIRCUIT], terms);
    }
    return !isnan(x[SOC]);
}

/* Predict x over one step, and locate its SOC. `gone` receives 1 minus the diagonal of the Jacobian F. */
static Spot move(Filter *one, float *gone, const Place *place, float rate, float step_s)
{
    add_to_x(one, SOC, rate * step_s / HOUR_S);
    if (step_s > HELD_S) {
        one->x[SOC] = within_curve(one->x[SOC]);
    }
    gone[SOC] = 0.0f;
    const Spot spot = locate_soc(one->x[SOC]);
    for (int j = 0; j < N_CIRCUIT_STATES; j++) {
        const float time_constant = between(&time_constants[j], place, spot);
        gone[CIRCUIT + j] = settle(&one->x[CIRCUIT], &one->x_lost[CIRCUIT], j, time_constant, rate, step_s);
    }
    return spot;
}

/* P = F P F' + Q. */
static void spread(Filter *one, const float *gone, float step_s)
{
    for (int i = 0; i < N_STATES; i++) {
        for (int j = 0; j <= i; j++) {
            add_to_P(one, at(i, j), one->P[at(i, j)] * (gone[i] * gone[j] - gone[i] - gone[j]));
        }
        add_to_P(one, at(i, i), tuning.Q[i] * step_s);
    }
}

static void linearise(const float *x, const Place *place, Spot spot, float *H)
{
    H[SOC] = slope_at(place, spot.knot);
    H[CIRCUIT] = between(&coefficients[HYSTERESIS], place, spot);
    for (int i = FIRST_PAIR; i < N_STATES; i++) {
        const int column = PAIRS + 2 * (i - FIRST_PAIR);
        H[i] = between(&coefficients[column], place, spot);
        if (has_term[column + 1]) {
            H[i] += between(&coefficients[column + 1], place, spot) * saturation_slope(x[i]);
        }
    }
}

static float variance(const Place *place, Spot spot, float step_s)
{
    const float samples_as_one = greater(ERROR_CORRELATION_S / greater(step_s, MIN_STEP_S), 1.0f);
    return tuning.measurement_noise * square(error_v_at(place, spot)) * samples_as_one;
}

/* The state before a run's first row. `soc` is NaN unless the initial SOC is given. */
static void initial_state(gauge_track *track, float soc)
{
    memset(track, 0, sizeof *track);
    memcpy(track->filter.P, tuning.P0, sizeof tuning.P0);
    track->filter.x[SOC] = soc;
    track->filter.x[CIRCUIT] = rested_hysteresis(soc);
}

/* Run the filter over one row, and write its estimate. Return whether that is finite. */
static bool run_filter(gauge_track *track, const Row *row, gauge_estimate *estimate)
{
    Filter *one = &track->filter;
    float gone[N_STATES], H[N_STATES], PH[N_STATES], terms[N_TERMS];
    const float rate = row->current_a / tuning.capacity_ah, volts = row->voltage_v - battery.origin_v;
    const Place place = locate_temperature(row->temperature_c);
    if (!begin(one->x, &place, rate, volts, terms)) {
        *estimate = (gauge_estimate){UNKNOWN_SOC, UNKNOWN_STD};
        return true;
    }

    /* A gap counts as a rest. */
    const Spot spot = move(one, gone, &place, row->gap_s > 0.0f ? 0.0f : rate, row->step_s + row->gap_s);
    spread(one, gone, row->step_s);
    add_to_P(one, at(SOC, SOC), square(uncounted_soc(&place, row, one->x[SOC], rate, track->last_rate)));
    track->last_rate = rate;

    if (!isnan(volts)) {
        write_terms(rate, &one->x[CIRCUIT], terms);
        const float innovation = volts - voltage_at(&place, spot, terms);
        linearise(one->x, &place, spot, H);
        const float S = project(one, H, PH, 0, N_STATES) + variance(&place, spot, row->step_s);
        correct(one, PH, N_STATES, S, innovation);
    }
    one->x[SOC] = within_curve(one->x[SOC]);
    estimate->soc = clamp(one->x[SOC], 0.0f, 1.0f);
    /* Neither P nor its scale knows that SOC is bounded. On a flat OCV curve both can be large at once. */
    const float scaled_std = tuning.std_scale * sqrtf(greater(one->P[at(SOC, SOC)], 0.0f));
    estimate->soc_std = clamp(scaled_std, 0.0f, UNKNOWN_STD);
    return isfinite(estimate->soc + scaled_std);
}
