/* Starting the bank, and giving it new starts after a gap or when it is lost. */
#ifndef GAUGE_REINITIALISE_H
#define GAUGE_REINITIALISE_H

#include "gauge_bank.h"
#include "gauge_model_error.h"
#include "gauge_ekf.h"

/* A reach, in SOC, that favours no start over another. */
#define ANYWHERE 10.0f
#define UNKNOWN_SOC 0.5f
#define UNKNOWN_VARIANCE (1.0f / 12.0f)
/* A rested cell was more likely last discharged, but one that is just full was surely last charged. */
#define RESTED_HYSTERESIS (-0.5f)
#define RESTED_HYSTERESIS_VARIANCE 0.5f
#define FULL_HYSTERESIS_VARIANCE 0.01f
#define RESUMED_SD 0.002f
#define HALF_PI 1.5707963267948966f

/* The starts are: each span of SOC in use, each span rested, just full, and the parent's SOC but in use. */
enum { N_SPANS = N_START_EDGES - 1, JUST_FULL = 2 * N_SPANS, RESUMED_IN_USE, N_STARTS };

static void set_prior(Filter *one, int state, float mean, float variance)
{
    one->x[state] = mean;
    one->P[at(state, state)] = variance;
}

/* A filter that knows only how large the drifts are. */
static void clear(Filter *one, int mode)
{
    memset(one, 0, sizeof *one);
    one->mode = mode;
    set_prior(one, X_MISFIT, 0.0f, square(tuning.misfit_sd));
    set_prior(one, X_KNEE, 0.0f, square(tuning.knee_sd));
    set_prior(one, X_WARMTH, 0.0f, square(tuning.warmth_sd));
    set_prior(one, X_LOAD, 0.0f, square(tuning.load_sd));
}

static void set_in_use(Filter *one, float rate)
{
    for (int i = 0; i < N_MEMORY; i++) {
        one->x[PAST + i] = cell.memory_mean[i] + rate * cell.memory_per_rate[i];
        for (int j = 0; j <= i; j++) {
            one->P[at(PAST + i, PAST + j)] = cell.memory_covariance[i][j];
        }
    }
}

static void set_rested(Filter *one, float hysteresis, float variance)
{
    set_prior(one, X_PAST_HYSTERESIS, hysteresis, variance);
    for (int i = X_PAST_PAIRS; i < N_STATES; i++) {
        set_prior(one, i, 0.0f, square(tuning.rested_pair_sd));
    }
}

/* One filter for each mode, at a given SOC or at NaN. The first voltage seeds the rest from these. */
static void begin(Track *track, float soc)
{
    const bool known = !isnan(soc);
    for (int h = 0; h < N_MODES; h++) {
        Filter *one = &track->bank[h];
        const Mode *mode = &modes[h];
        clear(one, h);
        set_in_use(one, 0.0f);
        one->log_weight = logf(mode->weight);
        set_prior(one, X_SOC, known ? soc : UNKNOWN_SOC,
                  known ? square(tuning.given_start_sd) : UNKNOWN_VARIANCE);
        set_prior(one, X_FADE, mode->fade, square(mode->fade_sd));
        set_prior(one, X_CURRENT_OFFSET, 0.0f, square(mode->current_offset_sd));
        set_prior(one, X_VOLTAGE_OFFSET, 0.0f,
                  square(tuning.voltage_offset_v) + square(mode->voltage_offset_sd));
        set_prior(one, X_RESISTANCE, 0.0f, square(tuning.resistance_sd) + square(mode->resistance_sd));
        set_prior(one, X_OHMIC, 0.0f, square(mode->ohmic_sd));
        for (int j = 0; j < N_SHAPES; j++) {
            set_prior(one, X_SHAPE_1 + j, 0.0f, square(mode->shape_sd));
        }
    }
    track->n_filters = N_MODES;
    track->watch.noise_variance = square(tuning.first_noise_v);
    track->doubt.share = known ? tuning.given_start_doubt : 1.0f;
    track->doubt.reach = ANYWHERE;
    summarise(track);
}

/* Make the candidate one of the starts, with its parent's health and its share of the parent's weight. */
static void write_start(Track *track, int which)
{
    Filter *one = &track->candidate;
    const Filter *parent = &track->parent;
    const float rate = track->doubt.last_rate, reach = track->doubt.reach;
    clear(one, parent->mode);
    for (int i = HEALTH; i < DRIFTS; i++) {
        one->x[i] = parent->x[i];
        for (int j = HEALTH; j <= i; j++) {
            one->P[at(i, j)] = parent->P[at(i, j)];
        }
    }
    const float rested_share =
        fabsf(rate) < tuning.resting_c_rate ? tuning.rested_share_at_rest : tuning.rested_share_in_use;
    float share;
    if (which < JUST_FULL) {
        const float low = start_edges[which % N_SPANS], high = start_edges[which % N_SPANS + 1];
        set_prior(one, X_SOC, (low + high) / 2.0f, square((high - low) / 2.0f));
        share = high - low + (low == 0.0f && rate > -tuning.resting_c_rate ? tuning.end_weight : 0.0f);
        if (which < N_SPANS) {
            set_in_use(one, rate);
        } else {
            set_rested(one, RESTED_HYSTERESIS, RESTED_HYSTERESIS_VARIANCE);
        }
        share *= which < N_SPANS ? 1.0f - rested_share : rested_share;
    } else if (which == JUST_FULL) {
        set_prior(one, X_SOC, 1.0f, square(FULL_SD));
        share = tuning.end_weight * rested_share;
        set_rested(one, 1.0f, FULL_HYSTERESIS_VARIANCE);
    } else {
        /* Logging resumed just after driving did. */
        set_prior(one, X_SOC, parent->x[X_SOC], soc_variance(parent) + square(RESUMED_SD));
        set_in_use(one, rate);
        one->log_weight = parent->log_weight + logf(tuning.resumed_share);
        return;
    }
    /* Student's density with three degrees of freedom, around the parent's SOC. */
    const float apart = (one->x[X_SOC] - parent->x[X_SOC]) / reach;
    const float density = 1.0f / lesser(HALF_PI * reach, 1.0f) / square(1.0f + square(apart));
    one->log_weight = parent->log_weight + logf(track->doubt.share * share * density);
}

/* Reweight a filter by the block's voltage. Unless it then falls below `least`, update it too. */
static bool weigh(Filter *one, const Place *place, const Track *track, Work *work, float least)
{
    /* There is no leader yet, so each takes its own loadings. */
    const float white_variance = write_loadings(one, place, &track->block, work);
    const Innovation innovation = innovate(one, place, track, white_variance, work, N_STATES);
    reweight(one, innovation.volts, innovation.S, tuning.first_degrees);
    if (one->log_weight < least) {
        return false;
    }
    update(one, innovation, work, N_STATES);
    return true;
}

/* Make the memory gathered so far each filter's own past, so that new filters can have another. */
static void fold_memory(Track *track)
{
    gauge_memory *memory = &track->memory;
    for (int i = 0; i < N_MEMORY; i++) {
        for (int h = 0; h < track->n_filters; h++) {
            Filter *one = &track->bank[h];
            one->x[PAST + i] = memory->shared[i] + memory->left[i] * one->x[PAST + i];
            for (int j = 0; j < N_STATES; j++) {
                one->P[at(PAST + i, j)] *= memory->left[i];
            }
            one->P[at(PAST + i, PAST + i)] *= memory->left[i];
        }
        memory->shared[i] = memory->shared_lost[i] = 0.0f;
        memory->left[i] = 1.0f;
    }
}

/* Offer every start to every mode, one at a time, and update and reweight old and new filters alike. */
static void reseed(Track *track, const Place *place, Work *work)
{
    Filter *bank = track->bank;
    const float doubt = track->doubt.share;
    for (int mode = 0; mode < N_MODES; mode++) {
        track->parent = bank[likeliest(track, mode)];
        for (int h = 0; h < track->n_filters; h++) {
            if (bank[h].mode == mode) {
                bank[h].log_weight += doubt < 1.0f ? logf(1.0f - doubt) : -INFINITY;
                (void)weigh(&bank[h], place, track, work, -INFINITY);
            }
        }
        for (int which = 0; which < (doubt < 1.0f ? N_STARTS : RESUMED_IN_USE); which++) {
            write_start(track, which);
            const float hopeless = bank[likeliest(track, mode)].log_weight - tuning.dropped_below;
            if (weigh(&track->candidate, place, track, work, hopeless)) {
                admit(track, &track->candidate);
            }
        }
    }
    close_ranks(track);
}

#endif
