/* The estimate, and what the extended Kalman filter carries from sample to sample. */
#ifndef GAUGE_STATE_H
#define GAUGE_STATE_H

#include <stdbool.h>
#include <stdint.h>

#include "gauge_sizes.h"

typedef struct {
    float soc; /* from 0 to 1 */
    float soc_std;
} gauge_estimate;

#define GAUGE_TRIANGLE(n) ((n) * ((n) + 1) / 2)
#define GAUGE_N_COMPENSATED GAUGE_N_STATES

/* x is SOC followed by the circuit's memory: its hysteresis, then each pair. P is its covariance. */
typedef struct {
    float x[GAUGE_N_STATES];
    float P[GAUGE_TRIANGLE(GAUGE_N_STATES)];
    float x_lost[GAUGE_N_COMPENSATED];
    float P_lost[GAUGE_TRIANGLE(GAUGE_N_COMPENSATED)];
} gauge_filter;

typedef struct {
    gauge_filter filter;
    float last_rate;
} gauge_track;

#endif
