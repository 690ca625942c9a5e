/* The equations of an equivalent circuit. Currents are C-rates.
 *
 * A cell's memory is its hysteresis state, from -1 to 1, and then the current in each RC pair's resistor.
 * Its voltage is a sum of terms made from the current and the memory, each times a table of gains.
 */
#ifndef GAUGE_CIRCUIT_H
#define GAUGE_CIRCUIT_H

#include "gauge_tables.h"

/* Pair j has a linear term at PAIRS + 2 j, and a saturating one after it. */
enum { LEVEL, CHARGE, DISCHARGE, KINETIC, HYSTERESIS, PAIRS };
enum { N_MEMORY = GAUGE_N_MEMORY, N_PAIRS = N_MEMORY - 1, N_TERMS = GAUGE_N_TERMS };

#define KNEE_C_RATE 0.3f
/* Less current than this leaves hysteresis alone, so that a sensor's offset cannot flip it in a rest. */
#define IDLE_C_RATE 0.025f
#define LEAST_SWING 1e-4f
#define SHORTEST_LAG_S 0.01f

/* The Butler-Volmer shape, arcsinh. */
static float saturate(float rate)
{
    const float size = fabsf(rate) / KNEE_C_RATE;
    return copysignf(KNEE_C_RATE * logf(size + sqrtf(1.0f + size * size)), rate);
}

static float saturation_slope(float rate)
{
    return 1.0f / sqrtf(1.0f + square(rate / KNEE_C_RATE));
}

/* Move element j of the memory over one step. Return the share of its old value that is gone.
 * Python returns the share kept, but over a short step that is too near 1 for single precision. */
static float settle(float *memory, float *lost, int j, float lag, float rate, float step_s)
{
    const float swing = greater(fabsf(rate) - IDLE_C_RATE, 0.0f) * step_s / HOUR_S;
    const float lives = j == 0 ? swing / greater(lag, LEAST_SWING) : step_s / greater(lag, SHORTEST_LAG_S);
    const float gone = -expm1f(-lives), goal = j == 0 ? copysignf(1.0f, rate) : rate;
    accumulate(&memory[j], &lost[j], gone * (goal - memory[j]));
    return gone;
}

static void write_terms(float rate, const float *memory, float *terms)
{
    terms[LEVEL] = 1.0f;
    terms[CHARGE] = greater(rate, 0.0f);
    terms[DISCHARGE] = lesser(rate, 0.0f);
    terms[KINETIC] = has_term[KINETIC] ? saturate(rate) : 0.0f;
    terms[HYSTERESIS] = memory[0];
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const int column = PAIRS + 2 * pair;
        terms[column] = memory[1 + pair];
        terms[column + 1] = has_term[column + 1] ? saturate(memory[1 + pair]) : 0.0f;
    }
}

#endif
