/* One step of the Gaussian-sum filter, over the block of rows that has been counted. */
#ifndef GAUGE_STEP_H
#define GAUGE_STEP_H

#include "gauge_anchors.h"
#include "gauge_reinitialise.h"

/* With less than this share of the past left, its states are dropped to save time. */
#define FORGOTTEN 0.01f
#define BLOCKS_BETWEEN_MERGES 8u
/* A bank's first innovations say more about its start than about the sensor. */
#define BLOCKS_BEFORE_NOISE 3u
/* The prior of the noise counts as this many innovations. */
#define PRIOR_NOISE_BLOCKS 5.0f

static void take_means(Block *block)
{
    const float n_rows = greater((float)block->n_rows, 1.0f);
    block->volts /= n_rows;
    block->celsius /= n_rows;
    block->charge_at_row /= n_rows;
    block->unseen_variance /= n_rows;
    for (int column = 0; column < N_TERMS; column++) {
        block->terms[column] /= n_rows;
    }
    for (int j = 0; j < N_MEMORY; j++) {
        block->left[j] /= n_rows;
    }
}

static int states_in_use(gauge_memory *memory)
{
    for (int j = 0; j < N_MEMORY; j++) {
        if (memory->left[j] > FORGOTTEN) {
            return N_STATES;
        }
    }
    memset(memory->left, 0, sizeof memory->left);
    return PAST;
}

/* Slow errors cancel between one innovation and the next, which leaves the sensor's noise. */
static void learn_noise(gauge_watch *watch, Innovation innovation, float n_rows)
{
    watch->n_updates++;
    if (watch->n_updates > BLOCKS_BEFORE_NOISE) {
        const float most = square(tuning.outlier_sigmas) * innovation.S;
        const float seen = lesser(square(innovation.volts - watch->last_innovation_v) / 2.0f, most);
        const float pace = greater(1.0f / ((float)watch->n_updates + PRIOR_NOISE_BLOCKS), tuning.noise_pace);
        watch->noise_variance = greater(watch->noise_variance + pace * (seen - innovation.R) * n_rows, 0.0f);
    }
    watch->last_innovation_v = innovation.volts;
}

static bool is_lost(gauge_watch *watch, Innovation innovation)
{
    const bool missed = square(innovation.volts) > square(tuning.lost_sigmas) * innovation.S;
    watch->misses = missed ? watch->misses + 1 : 0;
    return watch->misses >= tuning.lost_blocks;
}

/* Update and reweight each filter by the block's mean voltage. */
static void measure(Track *track, const Place *place, Work *work, int n)
{
    const int32_t leader = track->summary.leader;
    /* All take the leader's loadings. With their own, the bank would favour an SOC where errors are small. */
    const float white_variance = write_loadings(&track->bank[leader], place, &track->block, work);
    follow_strangeness(track, work->H);
    Innovation leaders = {.S = 1.0f};
    for (int h = 0; h < track->n_filters; h++) {
        Filter *one = &track->bank[h];
        const Innovation innovation = innovate(one, place, track, white_variance, work, n);
        update(one, innovation, work, n);
        reweight(one, innovation.volts, innovation.S, tuning.degrees);
        if (h == leader) {
            leaders = innovation;
            track->summary.drift_v = drift_voltage(one->x, work->H);
        }
    }
    learn_noise(&track->watch, leaders, (float)track->block.n_rows);
    if (is_lost(&track->watch, leaders)) {
        track->doubt.share = tuning.lost_doubt;
        track->doubt.reach = ANYWHERE;
    }
}

/* Predict, (reseed,) update, reweight, prune, merge, summarise. */
static void step(Track *track, Work *work, bool reseeding)
{
    Block *block = &track->block;
    if (block->seconds == 0.0f && block->n_rows == 0 && isnan(track->anchoring.soc)) {
        return;
    }
    take_means(block);
    const int n = states_in_use(&track->memory);
    write_process_noise(block, work);
    for (int h = 0; h < track->n_filters; h++) {
        predict(&track->bank[h], block, work, n);
    }
    const Place place = locate_temperature(block->celsius);
    if (reseeding) {
        (void)write_loadings(&track->bank[track->summary.leader], &place, block, work);
        follow_strangeness(track, work->H);
        reseed(track, &place, work);
        track->summary.drift_v = track->doubt.share = 0.0f;
        track->watch.misses = 0;
        track->watch.n_updates++;
    } else if (block->n_rows > 0) {
        measure(track, &place, work, n);
    }
    if (!isnan(track->anchoring.soc)) {
        apply_anchor(track, work);
    }
    for (int h = 0; h < track->n_filters; h++) {
        confine(&track->bank[h], n);
    }
    prune(track);
    if (track->watch.n_updates % BLOCKS_BETWEEN_MERGES == BLOCKS_BETWEEN_MERGES - 1u) {
        merge(track);
    }
    summarise(track);
    track->anchoring.throughput += block->throughput;
    memset(block, 0, sizeof *block);
}

#endif
