/* The equations of an equivalent circuit. Currents are C-rates.
 *
 * The circuit's states are its hysteresis, from -1 to 1, and then the current in the resistor of each RC
 * pair. Its voltage is a sum of terms, which are functions of the current and the states. Each term is
 * multiplied by a coefficient from a table over SOC and temperature.
 *
 * Python: socml/cell/_model.py
 */

enum { N_CIRCUIT_STATES = GAUGE_N_CIRCUIT_STATES, N_PAIRS = N_CIRCUIT_STATES - 1, N_TERMS = GAUGE_N_TERMS };

#define MIN_SWING 1e-4f
#define MIN_TIME_CONSTANT_S 0.01f

/* The Butler-Volmer shape, arcsinh. */
static float saturate(float rate)
{
    const float size = fabsf(rate) / KNEE_C_RATE;
    return size == 0.0f ? 0.0f : copysignf(KNEE_C_RATE * logf(size + sqrtf(1.0f + size * size)), rate);
}

static float saturation_slope(float rate)
{
    return 1.0f / sqrtf(1.0f + square(rate / KNEE_C_RATE));
}

/* Advance circuit state j over one step. Return the fraction of its old value that has decayed. Python
 * returns the fraction that remains, but over a short step that is too near 1 for single precision. */
static float settle(float *states, float *lost, int j, float time_constant, float rate, float step_s)
{
    const float swing = greater(fabsf(rate) - battery.idle_c_rate, 0.0f) * step_s / HOUR_S;
    const float n_lengths = j == 0 ? swing / greater(time_constant, MIN_SWING)
                                   : step_s / greater(time_constant, MIN_TIME_CONSTANT_S);
    const float gone = -expm1f(-n_lengths), goal = j == 0 ? copysignf(1.0f, rate) : rate;
    accumulate(&states[j], &lost[j], gone * (goal - states[j]));
    return gone;
}

static void write_terms(float rate, const float *states, float *terms)
{
    terms[OCV] = 1.0f;
    terms[CHARGE] = greater(rate, 0.0f);
    terms[DISCHARGE] = lesser(rate, 0.0f);
    terms[KINETIC] = has_term[KINETIC] ? saturate(rate) : 0.0f;
    terms[HYSTERESIS] = states[0];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        terms[column] = states[1 + pair];
        terms[column + 1] = has_term[column + 1] ? saturate(states[1 + pair]) : 0.0f;
    }
}
