/* The estimate, and what the Gaussian-sum filter carries from sample to sample. */
#ifndef GAUGE_STATE_H
#define GAUGE_STATE_H

#include <stdint.h>

#include "gauge_sizes.h"

typedef struct {
    float soc; /* from 0 to 1: the charge left over the capacity that the battery has now */
    float soc_std;
    float capacity_ah;
    float soh;              /* that capacity over the fitted one */
    float current_offset;   /* A by which the sensor reads high */
    float voltage_residual; /* measured less expected V, or NaN if the sample's voltage was not used */
    float remaining_ah;
    float soh_std;
    float resistance_growth; /* the resistance over the fitted one */
    /* It is 0 while soc and soc_std can be relied on. Otherwise its bits, such as GAUGE_CURRENT_FAULT, say
     * why not. gauge_sizes.h lists them. */
    uint32_t status;
    float rated_soh; /* the present capacity over the nameplate's */
    float rated_soh_std;
    float display_soc; /* a smoothed SOC to show to people, which moves only with the current */
} gauge_estimate;

/* As wide as the other fields, so that the state has no padding for its checksum to cover. */
typedef uint32_t gauge_flag;

/* One extended Kalman filter, which is one component of the Gaussian sum. Each field named _lost holds the
 * rounding error of a compensated sum. */
typedef struct {
    float x[GAUGE_N_STATES];
    float P[GAUGE_N_COVARIANCES];
    float x_lost[GAUGE_N_COMPENSATED];
    float P_lost[GAUGE_N_COMPENSATED_COVARIANCES];
    float log_weight;
    int32_t mode;
    gauge_flag is_most_probable;
} gauge_filter;

/* The hysteresis and RC states of a filter are forced + decay * x[FIRST_INITIAL...]. `forced` is the
 * response to the current since the last reinitialisation, and `decay` is the fraction of the initial
 * polarisation that remains. All filters share both. */
typedef struct {
    float forced[GAUGE_N_CIRCUIT_STATES];
    float forced_lost[GAUGE_N_CIRCUIT_STATES];
    float decay[GAUGE_N_CIRCUIT_STATES];
} gauge_response;

/* The rows since the last step of the filter. Charge and throughput are in capacities. */
typedef struct {
    float seconds;
    float seconds_lost;
    float counted_h;
    float charge;
    float charge_lost;
    float throughput;
    float count_variance;
    /* The rows that have a voltage, and sums over them. Closing the block turns the sums into means. */
    int32_t n_rows;
    float volts;
    float volts_lost;
    float celsius;
    float charge_at_row;
    float unsampled_variance;
    float terms[GAUGE_N_TERMS];
    float decay[GAUGE_N_CIRCUIT_STATES];
} gauge_block;

/* The innovation monitor: running statistics of the current and of the innovations. */
typedef struct {
    float rate;
    float current_step_variance; /* half the mean square of the current's change from row to row */
    float noise_variance;
    float last_innovation_v;
    uint32_t n_updates;
    int32_t n_outliers;
    float extrapolation_score;
    float age_s;         /* since the last reinitialisation */
    float mean_nis;      /* a running mean of the normalised innovation squared */
    float innovation_variance; /* a running mean of the innovation squared */
    float current_fault; /* the fraction of recent voltage swings that the current did not follow */
    /* The last block's mean voltage and C-rate, and the voltage's step into that block. */
    float last_block_v;
    float last_block_rate;
    float last_step_v;
    /* The last block's polarisation, and two running means of the resistance that its steps show, over the
     * fitted one. Then the total weight of those steps, and the temperature of the first. */
    float last_polarisation_v;
    float recent_growth;
    float long_term_growth;
    float step_weight;
    float step_celsius;
    /* How often the SOC has recently passed through each of these equal bins. */
    float passes[GAUGE_N_SOC_BINS];
} gauge_monitor;

/* A pending reinitialisation.
 *
 * `probability` is the prior probability that the present SOC is wrong: 0 if nothing is pending, and 1 if
 * there is no estimate yet. `spread` is how far from the present SOC the true one is likely to lie.
 */
typedef struct {
    float probability;
    float spread;
    /* How many successive voltages have waited for the next one to confirm them. */
    int32_t n_unconfirmed;
    /* The last row that had a voltage. */
    float last_v;
    float last_rate;
    float last_celsius;
    /* Whether the innovation monitor asked for it. The battery's health may then have changed too. */
    gauge_flag has_diverged;
} gauge_pending;

/* The constant-voltage phase of a charge. peak_c_rate is 0 while there is none. */
typedef struct {
    float voltage; /* the held voltage, which is the one at which the taper began */
    float peak_c_rate;
    float end_c_rate; /* the lowest recent one at the held voltage */
    float duration_s; /* since the taper began */
    float sag_s;      /* since the voltage was last held */
} gauge_cv_phase;

typedef struct {
    gauge_cv_phase cv_phase;
    float throughput; /* since the last cut-off */
    gauge_flag was_cut_off;
    float last_v;
    float fall_v; /* the fall in voltage between the last two rows */
    /* The SOC that an anchor has just measured, or NaN. */
    float soc;
    float variance;
} gauge_anchoring;

/* The moments of the Gaussian sum at the end of the last block. */
typedef struct {
    float x[GAUGE_N_SUMMARISED];
    float soc_variance;
    float inv_soh_variance;
    float ageing;
    float growth; /* the present series resistance over the fitted one */
    int32_t most_probable;
    float error_states_v; /* what the most probable filter's error states add to the voltage */
} gauge_summary;

/* The lowest and the highest cell of a pack, each relative to the mean cell. */
typedef struct {
    float soc_offset[GAUGE_N_EXTREME_CELLS];
    /* The number of the block's rows that have both voltages, and the sums of their offsets. */
    int32_t n_rows;
    float offset_sums_v[GAUGE_N_EXTREME_CELLS];
    gauge_flag is_at_limit;
} gauge_extreme_cells;

typedef struct {
    float soc;
    gauge_flag may_jump;
} gauge_display;

/* The SOC and the health states of the filter from which new hypotheses inherit. */
typedef struct {
    float x[GAUGE_N_SUMMARISED];
    float P[GAUGE_N_SUMMARISED_COVARIANCES];
    float log_weight;
    int32_t mode;
} gauge_parent;

typedef struct {
    int32_t n_filters;
    gauge_response response;
    gauge_block block;
    gauge_monitor monitor;
    gauge_pending pending;
    gauge_anchoring anchoring;
    gauge_summary summary;
    gauge_extreme_cells cells;
    gauge_display display;
    /* From here on, each part is written before it is read. */
    gauge_filter bank[GAUGE_MAX_FILTERS];
    /* Scratch for a reinitialisation, which is too large for a small stack. */
    gauge_parent parent;
    gauge_filter candidate;
} gauge_track;

#endif
