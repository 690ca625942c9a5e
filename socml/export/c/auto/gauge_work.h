/* The names of the states, and scratch for one step. */
#ifndef GAUGE_WORK_H
#define GAUGE_WORK_H

#include "gauge_circuit.h"
#include "gauge_kalman_update.h"

/* The indices of the state vector x, and so of P and H. */
enum {
    X_SOC,
    /* Health states describe the sensors and the cell. A reinitialisation keeps them. */
    X_CURRENT_OFFSET, /* C-rate by which the sensor reads high */
    X_INV_SOH_EXCESS,           /* 1 / SOH - 1, where SOH is the present capacity over the fitted one */
    X_VOLTAGE_OFFSET, /* V */
    X_RESISTANCE,     /* relative increase of the whole polarisation */
    X_OHMIC,          /* further relative increase of the series resistance */
    X_SHAPE_1,        /* weights of the three principal components of the OCV curve's error */
    X_SHAPE_2,
    X_SHAPE_3,
    /* Model-error states are the circuit's slow errors. Each is a zero-mean Gauss-Markov process. */
    X_MODEL_ERROR,
    X_KNEE_SHIFT,
    X_TEMPERATURE_ERROR,
    X_LOAD_ERROR,
    /* The initial polarisation: the hysteresis and RC states at the last reinitialisation. Once its effect
     * has decayed, the steps leave these states out. */
    X_INITIAL_HYSTERESIS,
    X_INITIAL_PAIRS /* and one more for each further pair */
};

enum { FIRST_HEALTH = X_SOC + 1, FIRST_ERROR = X_MODEL_ERROR, FIRST_INITIAL = X_INITIAL_HYSTERESIS };
enum { N_SHAPES = X_SHAPE_3 - X_SHAPE_1 + 1, MAX_FILTERS = GAUGE_MAX_FILTERS };
enum { TERM_200_S = PAIRS + 2 * 3, TERM_800_S = PAIRS + 2 * 4 };

typedef gauge_block Block;
typedef gauge_track Track;

/* Scratch arrays. Their contents are not kept between samples. */
typedef struct {
    float F[FIRST_INITIAL];
    float Q[FIRST_INITIAL];
    float H[N_STATES];
    float PH[N_STATES];
    float terms[N_TERMS];
    float row_terms[N_TERMS];
    float coefficients[N_TERMS];
    float shapes[N_SHAPES];
} Work;

static inline float soc_variance(const Filter *ekf)
{
    return ekf->P[at(X_SOC, X_SOC)];
}

#endif
