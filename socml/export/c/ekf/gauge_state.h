/* The estimate, and what the extended Kalman filter carries from sample to sample. */
#ifndef GAUGE_STATE_H
#define GAUGE_STATE_H

#include <stdint.h>

#include "gauge_sizes.h"

typedef struct {
    float soc; /* from 0 to 1 */
    float soc_std;
} gauge_estimate;

/* x is SOC, the hysteresis, and then the state of each RC pair. P is its covariance. Each field named
 * _lost holds the rounding error of a compensated sum. */
typedef struct {
    float x[GAUGE_N_STATES];
    float P[GAUGE_N_COVARIANCES];
    float x_lost[GAUGE_N_COMPENSATED];
    float P_lost[GAUGE_N_COMPENSATED_COVARIANCES];
} gauge_filter;

typedef struct {
    gauge_filter filter;
    float last_rate;
} gauge_track;

#endif
