/* The steps that treat the filters as a Gaussian sum: reweight, prune, merge and summarise. */
#ifndef GAUGE_BANK_H
#define GAUGE_BANK_H

#include "gauge_measurement.h"

#define LEAST_VARIANCE 1e-12f
#define LEADER_MARGIN 0.5f
#define USUAL_S 1e-4f

enum { MIDDLE_PAIR = X_PAST_PAIRS + N_PAIRS / 2, ANY_MODE = -1 };

static inline bool has_weight(const Filter *one)
{
    return one->log_weight > -INFINITY;
}

/* By Student's t. The constant left out is such that a usual innovation changes the weight little. */
static void reweight(Filter *one, float innovation, float S, float degrees)
{
    const float surprise = (degrees + 1.0f) * log1pf(square(innovation) / S / degrees);
    one->log_weight -= (logf(S / USUAL_S) + surprise) / 2.0f;
}

/* The place of a mode's weightiest filter. If an overflow has left it none, the bank's first will do. */
static int likeliest(const Track *track, int mode)
{
    const Filter *bank = track->bank;
    int best = -1;
    for (int h = 0; h < track->n_filters; h++) {
        const bool belongs = mode == ANY_MODE || bank[h].mode == mode;
        if (belongs && (best < 0 || bank[h].log_weight > bank[best].log_weight)) {
            best = h;
        }
    }
    return best < 0 ? 0 : best;
}

/* Remove the filters that have no weight. */
static void close_ranks(Track *track)
{
    int kept = 0;
    for (int h = 0; h < track->n_filters; h++) {
        if (has_weight(&track->bank[h])) {
            if (kept < h) {
                track->bank[kept] = track->bank[h];
            }
            kept++;
        }
    }
    track->n_filters = kept;
}

/* Make the best log weight 0, and drop hopeless filters. Each mode keeps its best, with some weight. */
static void prune(Track *track)
{
    Filter *bank = track->bank;
    const float top = bank[likeliest(track, ANY_MODE)].log_weight;
    for (int mode = 0; mode < N_MODES; mode++) {
        const float best = bank[likeliest(track, mode)].log_weight;
        for (int h = 0; h < track->n_filters; h++) {
            if (bank[h].mode == mode) {
                const float behind = bank[h].log_weight - best;
                bank[h].log_weight = behind + greater(best - top, -tuning.mode_floor);
                if (behind < 0.0f && bank[h].log_weight < -tuning.dropped_below) {
                    bank[h].log_weight = -INFINITY;
                }
            }
        }
    }
    close_ranks(track);
}

static float logaddexp(float a, float b)
{
    const float high = greater(a, b);
    return high > -INFINITY ? high + log1pf(expf(lesser(a, b) - high)) : high;
}

/* Make `kept` the one Gaussian with the weight, mean and covariance of the two. */
static void absorb(Filter *kept, Filter *other)
{
    const float total = logaddexp(kept->log_weight, other->log_weight);
    const float share = total > -INFINITY ? expf(other->log_weight - total) : 0.0f;
    /* As 1 - share, a small share would lose its digits. */
    const float own_share = total > -INFINITY ? expf(kept->log_weight - total) : 1.0f;
    for (int i = 0, k = 0; i < N_STATES; i++) {
        for (int j = 0; j <= i; j++, k++) {
            const float spread = (other->x[i] - kept->x[i]) * (other->x[j] - kept->x[j]);
            kept->P[k] = own_share * kept->P[k] + share * (other->P[k] + own_share * spread);
        }
    }
    for (int i = 0; i < N_STATES; i++) {
        add_to_x(kept, i, share * (other->x[i] - kept->x[i]));
    }
    kept->log_weight = total;
    other->log_weight = -INFINITY;
    kept->leads = kept->leads || other->leads;
}

static bool are_twins(const Filter *one, const Filter *other)
{
    if (one->mode != other->mode || !has_weight(one) || !has_weight(other)) {
        return false;
    }
    const float least = lesser(soc_variance(one), soc_variance(other));
    const float most = greater(soc_variance(one), soc_variance(other));
    const bool close = square(one->x[X_SOC] - other->x[X_SOC]) < tuning.twin_distance * least;
    return close && most < tuning.twin_variance_ratio * least;
}

/* Join the filters that have come to agree. */
static void merge(Track *track)
{
    for (int h = 0; h < track->n_filters; h++) {
        for (int other = 0; other < h; other++) {
            if (are_twins(&track->bank[h], &track->bank[other])) {
                absorb(&track->bank[other], &track->bank[h]);
            }
        }
    }
    close_ranks(track);
}

/* The variance of the two together in one state, over the geometric mean of their own, less 1.
 * Python does not take off the 1, but for near twins nothing else would be left in single precision. */
static float widening(const Filter *one, const Filter *other, int state)
{
    const float own_sd = sqrtf(one->P[at(state, state)] + LEAST_VARIANCE);
    const float other_sd = sqrtf(other->P[at(state, state)] + LEAST_VARIANCE);
    return (square(own_sd - other_sd) / 2.0f + square(one->x[state] - other->x[state]) / 4.0f) /
           (own_sd * other_sd);
}

/* After Runnalls: the log of the lesser weight times the information lost, in SOC and polarisation. */
static float merging_cost(const Filter *one, const Filter *other)
{
    const float in_soc = widening(one, other, X_SOC), in_pair = widening(one, other, MIDDLE_PAIR);
    const float lost = log1pf(in_soc + in_pair + in_soc * in_pair);
    return lesser(one->log_weight, other->log_weight) + logf(greater(lost, LEAST_VARIANCE));
}

/* Add a filter. If the bank is full, first join the two of one mode that it costs least to join. */
static void admit(Track *track, Filter *candidate)
{
    Filter *bank = track->bank;
    if (track->n_filters < MOST_FILTERS) {
        bank[track->n_filters++] = *candidate;
        return;
    }
    float least = INFINITY;
    Filter *kept = bank, *freed = candidate;
    for (int h = 1; h <= MOST_FILTERS; h++) {
        Filter *one = h < MOST_FILTERS ? &bank[h] : candidate;
        for (int other = 0; other < h; other++) {
            const float cost = bank[other].mode == one->mode ? merging_cost(one, &bank[other]) : INFINITY;
            if (cost < least) {
                least = cost;
                kept = &bank[other];
                freed = one;
            }
        }
    }
    absorb(kept, freed);
    if (freed != candidate) {
        *freed = *candidate;
    }
}

/* The likeliest filter. A near tie goes to the last leader, since merging blurs small differences. */
static int elect_leader(Track *track)
{
    Filter *bank = track->bank;
    int leader = likeliest(track, ANY_MODE);
    const float least = bank[leader].log_weight - LEADER_MARGIN;
    for (int h = 0; h < track->n_filters; h++) {
        leader = bank[h].leads && bank[h].log_weight > least ? h : leader;
    }
    for (int h = 0; h < track->n_filters; h++) {
        bank[h].leads = h == leader;
    }
    return leader;
}

/* The mean of the Gaussian sum, and its variance in SOC and in fade. */
static void summarise(Track *track)
{
    gauge_summary *summary = &track->summary;
    *summary = (gauge_summary){.leader = elect_leader(track), .drift_v = summary->drift_v};
    /* Moments about the leader, since those about zero would cancel in single precision. */
    const float *origin = track->bank[summary->leader].x;
    float total = 0.0f;
    for (int h = 0; h < track->n_filters; h++) {
        const Filter *one = &track->bank[h];
        const float *x = one->x, weight = expf(one->log_weight);
        total += weight;
        summary->ageing += weight * ageing(one);
        summary->growth += weight * (growth(one) + x[X_OHMIC]);
        for (int i = 0; i < DRIFTS; i++) {
            summary->x[i] += weight * (x[i] - origin[i]);
        }
        summary->soc_variance += weight * (soc_variance(one) + square(x[X_SOC] - origin[X_SOC]));
        summary->fade_variance += weight * (one->P[at(X_FADE, X_FADE)] + square(x[X_FADE] - origin[X_FADE]));
    }
    const float soc_apart = summary->x[X_SOC] / total, fade_apart = summary->x[X_FADE] / total;
    summary->soc_variance = greater(summary->soc_variance / total - square(soc_apart), LEAST_VARIANCE);
    summary->fade_variance = greater(summary->fade_variance / total - square(fade_apart), LEAST_VARIANCE);
    for (int i = 0; i < DRIFTS; i++) {
        summary->x[i] = origin[i] + summary->x[i] / total;
    }
    summary->ageing /= total;
    summary->growth /= total;
}

#endif
