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
} gauge_estimate;

/* As wide as the other fields, so that the state has no padding for its checksum to cover. */
typedef uint32_t gauge_flag;

/* One Gaussian of the sum. Each field named _lost holds what rounding has taken from its sum. */
typedef struct {
    float x[GAUGE_N_STATES];
    float P[GAUGE_N_COVARIANCES];
    float x_lost[GAUGE_N_COMPENSATED];
    float P_lost[GAUGE_N_COMPENSATED_COVARIANCES];
    float log_weight;
    int32_t mode;
    gauge_flag leads;
} gauge_filter;

/* The circuit's memory is shared + left * x[PAST...], so the rows need be followed only once for all. */
typedef struct {
    float shared[GAUGE_N_MEMORY];
    float shared_lost[GAUGE_N_MEMORY];
    float left[GAUGE_N_MEMORY];
} gauge_memory;

/* The rows since the bank was last stepped. */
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
    float unseen_variance;
    float terms[GAUGE_N_TERMS];
    float left[GAUGE_N_MEMORY];
} gauge_block;

/* What is known of the signals, and of how the bank is faring. */
typedef struct {
    float rate;
    float jitter; /* the variance of the current's steps, halved */
    float noise_variance;
    float last_innovation_v;
    uint32_t n_updates;
    int32_t misses;
    float strangeness;
    float age_s; /* since the last reseed */
} gauge_watch;

/* A reseed that is due: the weight that new starts are to get, and how far off they may lie. */
typedef struct {
    float share;
    float reach;
    gauge_flag after_gap;
    /* How many voltages in a row have waited for the next to confirm them. The last of them still does. */
    int32_t waits;
    /* The last row that had a voltage. */
    float last_v;
    float last_rate;
    float last_celsius;
} gauge_doubt;

typedef struct {
    float held_s; /* at the top voltage, on charge */
    float taper_rate;
    float throughput; /* since the last cut-off */
    gauge_flag was_cut_off;
    float last_v;
    float fall_v; /* from the row before that */
    /* The SOC that an anchor has just shown, or NaN. */
    float soc;
    float variance;
} gauge_anchoring;

/* The bank's moments at the end of the last block. */
typedef struct {
    float x[GAUGE_N_SUMMARISED];
    float soc_variance;
    float fade_variance;
    float ageing;
    float growth; /* of the resistance */
    int32_t leader;
    float drift_v; /* what the leader's drifts add to the voltage */
} gauge_summary;

typedef struct {
    int32_t n_filters;
    gauge_filter bank[GAUGE_MOST_FILTERS];
    gauge_memory memory;
    gauge_block block;
    gauge_watch watch;
    gauge_doubt doubt;
    gauge_anchoring anchoring;
    gauge_summary summary;
    /* Scratch for a reseed, which is too large for a small stack. */
    gauge_filter parent;
    gauge_filter candidate;
} gauge_track;

#endif
