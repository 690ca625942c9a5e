/* The names of the states, and scratch for one step. */
#ifndef GAUGE_WORK_H
#define GAUGE_WORK_H

#include "gauge_circuit.h"
#include "gauge_kalman_update.h"

/* The places in a filter's state vector x, and so in P and H. */
enum {
    X_SOC,
    /* Health: what is known of the sensors and the cell. It survives a reseed. */
    X_CURRENT_OFFSET, /* C-rate by which the sensor reads high */
    X_FADE,           /* fitted capacity over present capacity, less 1 */
    X_VOLTAGE_OFFSET, /* V */
    X_RESISTANCE,     /* extra share of the polarisation */
    X_OHMIC,          /* further extra share of the series resistance */
    X_SHAPE_1,        /* three ways in which the OCV curve may differ */
    X_SHAPE_2,
    X_SHAPE_3,
    /* Drifts: the circuit's slow errors, each of which returns to zero. */
    X_MISFIT,
    X_KNEE,
    X_WARMTH,
    X_LOAD,
    /* The past: the circuit's memory at the last reseed. It fades, and is then left out of the steps. */
    X_PAST_HYSTERESIS,
    X_PAST_PAIRS /* and one more for each further pair */
};

enum { HEALTH = X_SOC + 1, DRIFTS = X_MISFIT, PAST = X_PAST_HYSTERESIS };
enum { N_SHAPES = X_SHAPE_3 - X_SHAPE_1 + 1, MOST_FILTERS = GAUGE_MOST_FILTERS };
enum { TERM_200_S = PAIRS + 2 * 3, TERM_800_S = PAIRS + 2 * 4 };

typedef gauge_block Block;
typedef gauge_track Track;

/* Nothing in it outlasts a sample. */
typedef struct {
    float keep[PAST];
    float Q[PAST];
    float H[N_STATES];
    float PH[N_STATES];
    float terms[N_TERMS];
    float row_terms[N_TERMS];
    float gains[N_TERMS];
    float shapes[N_SHAPES];
} Work;

static inline float soc_variance(const Filter *one)
{
    return one->P[at(X_SOC, X_SOC)];
}

#endif
