/* What is done for each row: counting its charge, and adding its voltage to the block. */
#ifndef GAUGE_COUNT_H
#define GAUGE_COUNT_H

#include "gauge_measurement.h"

#define VANISHED 1e-9f
/* A block closes a little early, so that a clock's jitter does not add a row to it. */
#define BLOCK_SHARE 0.8999f
#define LEAST_REACH_SOC 0.005f
/* If the clock has stopped, a block's sums must still not grow without end. */
#define MOST_BLOCK_ROWS 100000

/* Element j's lag. It is the same at every SOC and temperature. */
static inline float lag_of(int j)
{
    return lags[j].least;
}

static void pass_time(Track *track, float rate, float seconds)
{
    gauge_memory *memory = &track->memory;
    for (int j = 0; j < N_MEMORY; j++) {
        const float gone = settle(memory->shared, memory->shared_lost, j, lag_of(j), rate, seconds);
        memory->left[j] -= gone * memory->left[j];
        if (memory->left[j] < VANISHED) {
            memory->left[j] = 0.0f;
        }
    }
    accumulate(&track->block.seconds, &track->block.seconds_lost, seconds);
    track->watch.age_s += seconds;
}

/* Take the battery to have rested, and call for new starts in case it did not. */
static void cross_gap(Track *track, float gap_s)
{
    gauge_doubt *doubt = &track->doubt;
    const float hours = gap_s / HOUR_S;
    pass_time(track, 0.0f, gap_s);
    track->block.count_variance += square(lesser(tuning.gap_soc_per_hour * hours, tuning.gap_most_soc));
    doubt->reach = (doubt->share > 0.0f ? doubt->reach : LEAST_REACH_SOC) + tuning.gap_c_rate * hours;
    doubt->after_gap = doubt->share == 0.0f;
    doubt->share = greater(doubt->share, cell.gap_doubt);
    doubt->waits = 0;
}

/* Add a row's charge to the block. Return the variance of the current that its sampling hides. */
static float count(Track *track, float step_s, float rate)
{
    Block *block = &track->block;
    gauge_watch *watch = &track->watch;
    const float hours = step_s / HOUR_S, jump = isnan(watch->rate) ? 0.0f : rate - watch->rate;
    watch->rate = rate;
    pass_time(track, rate, step_s);
    block->counted_h += hours;
    accumulate(&block->charge, &block->charge_lost, rate * hours);
    block->throughput += fabsf(rate) * hours;
    watch->jitter += tuning.jitter_pace * (jump * jump / 2.0f - watch->jitter);
    if (step_s <= tuning.slow_steps * cell.usual_step_s) {
        return 0.0f;
    }
    const float unseen = (watch->jitter + jump * jump / 2.0f) / 2.0f * (1.0f - cell.usual_step_s / step_s);
    block->count_variance += unseen * square(hours) * lesser(step_s / tuning.load_memory_s, 1.0f);
    return unseen;
}

/* The volts by which one C-rate, held this long, moves the pairs. It leaves the gains in `work`. */
static float pairs_gain(const Track *track, const Place *place, float seconds, Work *work)
{
    look_up(place, track->summary.x[X_SOC], work);
    float gain = 0.0f;
    for (int pair = 0; pair < N_PAIRS; pair++) {
        const float reached = -expm1f(-seconds / lag_of(1 + pair));
        gain += (work->gains[PAIRS + 2 * pair] + work->gains[PAIRS + 2 * pair + 1]) * reached;
    }
    return gain;
}

static void gather(Track *track, float volts, float celsius, const float *terms)
{
    Block *block = &track->block;
    for (int column = 0; column < N_TERMS; column++) {
        block->terms[column] += terms[column];
    }
    for (int j = 0; j < N_MEMORY; j++) {
        block->left[j] += track->memory.left[j];
    }
    block->n_rows++;
    accumulate(&block->volts, &block->volts_lost, volts);
    block->celsius += celsius;
    block->charge_at_row += block->charge;
}

/* Blocks grow with the bank's age. A circuit fitted to slow samples is right only over as long a time. */
static bool block_is_due(const Track *track)
{
    const float young_s = BLOCK_SHARE * tuning.first_block_s + tuning.block_growth * track->watch.age_s;
    const float least_s = BLOCK_SHARE * cell.usual_step_s;
    const float seconds = greater(lesser(BLOCK_SHARE * tuning.block_s, young_s), least_s);
    return track->block.seconds >= seconds || track->block.n_rows >= MOST_BLOCK_ROWS;
}

/* The summary's SOC, counted on to the last row. */
static float present_soc(const Track *track)
{
    const float *x = track->summary.x;
    const Block *block = &track->block;
    return x[X_SOC] + (1.0f + x[X_FADE]) * (block->charge - x[X_CURRENT_OFFSET] * block->counted_h);
}

#endif
