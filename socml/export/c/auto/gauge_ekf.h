/* The steps of one extended Kalman filter of the bank, over a block of rows: predict and update. */
#ifndef GAUGE_EKF_H
#define GAUGE_EKF_H

#include "gauge_measurement.h"

/* Bounds that no working battery passes. They keep a filter that is far off from running away. */
#define MOST_OFFSET_C_RATE 0.3f
#define LEAST_FADE (-0.5f)
#define MOST_FADE 1.5f
#define LEAST_GROWTH 0.15f
/* However long a gap, the resistance wanders no more than over this much throughput. */
#define MOST_WEAR 2.0f
#define BELOW_TABLE_SOC 0.05f
#define ABOVE_FULL_SOC 0.02f
/* SOC may pass full by the first of these before it counts as a measurement, whose error is the second. */
#define FULL_SLACK_SOC 0.002f
#define FULL_SD 0.001f

/* z - h(x), the measurement's variance R, and S = H P H' + R. */
typedef struct {
    float volts;
    float R;
    float S;
} Innovation;

static float wear(const Block *block)
{
    return block->throughput + tuning.idle_c_rate * block->seconds / HOUR_S;
}

/* A Gauss-Markov process, over this many of its lives. */
static void renew(Work *work, int state, float deviation, float lives)
{
    work->keep[state] = expf(-lives);
    work->Q[state] = square(deviation) * -expm1f(-2.0f * lives);
}

/* The diagonals of F and Q that all the filters share. */
static void write_process_noise(const Block *block, Work *work)
{
    for (int i = 0; i < PAST; i++) {
        work->keep[i] = 1.0f;
        work->Q[i] = 0.0f;
    }
    const float worn = wear(block);
    work->Q[X_SOC] = cell.counting_variance * block->throughput + block->count_variance;
    renew(work, X_MISFIT, tuning.misfit_sd, worn / tuning.misfit_life);
    renew(work, X_KNEE, tuning.knee_sd, worn / tuning.knee_life);
    renew(work, X_WARMTH, tuning.warmth_sd, worn / tuning.warmth_life);
    renew(work, X_LOAD, tuning.load_sd, worn / tuning.load_life);
}

/* x = f(x) and P = F P F' + Q, for the first n states. F is diagonal but for the row of SOC. */
static void predict(Filter *one, const Block *block, const Work *work, int n)
{
    float *x = one->x, *P = one->P;
    const Mode *mode = &modes[one->mode];
    const float by_offset = -(1.0f + x[X_FADE]) * block->counted_h;
    const float by_fade = block->charge - x[X_CURRENT_OFFSET] * block->counted_h;
    add_to_x(one, X_SOC, (1.0f + x[X_FADE]) * by_fade);
    for (int j = 0; j < n; j++) {
        add_to_P(one, at(X_SOC, j), by_offset * P[at(X_CURRENT_OFFSET, j)] + by_fade * P[at(X_FADE, j)]);
    }
    add_to_P(one, at(X_SOC, X_SOC),
             by_offset * P[at(X_SOC, X_CURRENT_OFFSET)] + by_fade * P[at(X_SOC, X_FADE)]);
    for (int i = DRIFTS; i < PAST; i++) {
        x[i] *= work->keep[i];
        for (int j = 0; j < n; j++) {
            P[at(i, j)] *= work->keep[i];
        }
        P[at(i, i)] *= work->keep[i];
    }
    for (int i = 0; i < PAST; i++) {
        add_to_P(one, at(i, i), work->Q[i]);
    }
    const float offset_lives = lesser(block->seconds / HOUR_S / tuning.offset_life_h, 1.0f);
    P[at(X_CURRENT_OFFSET, X_CURRENT_OFFSET)] += square(mode->current_offset_sd) * offset_lives;
    P[at(X_FADE, X_FADE)] += square(mode->fade_walk) * block->throughput;
    P[at(X_RESISTANCE, X_RESISTANCE)] += square(mode->resistance_walk) * lesser(wear(block), MOST_WEAR);
}

/* It leaves PH in `work`. */
static Innovation innovate(const Filter *one, const Place *place, const Track *track, float white_variance,
                           Work *work, int n)
{
    const Block *block = &track->block;
    float bend_variance;
    const float expected_v = linearise(one, place, block, work, &bend_variance);
    float white_share = tuning.block_s / greater(block->seconds, tuning.first_block_s);
    white_share = greater(white_share, tuning.least_white_share);
    white_share *= lesser(tuning.first_white_share + track->watch.age_s / tuning.settling_s, 1.0f);
    float R = (white_variance + bend_variance) * white_share;
    R += block->unseen_variance + track->watch.noise_variance / (float)block->n_rows;
    return (Innovation){block->volts - expected_v, R, project(one, work->H, work->PH, n) + R};
}

/* The Kalman update, with S raised for an outlier so that it moves the state little. */
static void update(Filter *one, Innovation innovation, const Work *work, int n)
{
    const float S = greater(innovation.S, square(innovation.volts / tuning.outlier_sigmas));
    correct(one, work->PH, n, S, innovation.volts);
}

/* A cell is never more than full. The states that counted it there are moved back too. */
static void confine(Filter *one, int n)
{
    float *x = one->x;
    const float over = x[X_SOC] - cell.highest_soc - FULL_SLACK_SOC;
    for (int i = 0; over > 0.0f && i < n; i++) {
        add_to_x(one, i, -over * one->P[at(i, X_SOC)] / (soc_variance(one) + square(FULL_SD)));
    }
    x[X_SOC] = clamp(x[X_SOC], knots[0] - BELOW_TABLE_SOC, cell.highest_soc + ABOVE_FULL_SOC);
    x[X_CURRENT_OFFSET] = clamp(x[X_CURRENT_OFFSET], -MOST_OFFSET_C_RATE, MOST_OFFSET_C_RATE);
    x[X_FADE] = clamp(x[X_FADE], LEAST_FADE, MOST_FADE);
    x[X_RESISTANCE] += greater(LEAST_GROWTH - growth(one), 0.0f);
    x[X_OHMIC] = greater(x[X_OHMIC], -growth(one));
}

#endif
