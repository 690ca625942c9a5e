/* Hypotheses about SOC for a reinitialisation: a fine grid, scored by the voltage and reduced to a few.
 *
 * Python: socml/estimators/auto/filter/_hypotheses.py
 */

#define HALF_PI 1.5707963267948966f

enum {
    N_INTERVALS = N_INITIAL_SOC_EDGES - 1,
    N_BOUNDED = MAX_CANDIDATES / N_MODES < MAX_HYPOTHESES ? MAX_CANDIDATES / N_MODES : MAX_HYPOTHESES,
    N_PER_MODE = IS_EXHAUSTIVE ? 2 * N_INTERVALS + 1 : N_BOUNDED
};

/* The model-error entries of H, and the variance of the white noise. */
typedef struct {
    float H[FIRST_INITIAL - FIRST_ERROR];
    float white_variance;
} ModelError;

typedef struct {
    int polarisation_kind;
    float soc;
    float variance;
    float log_weight;
    ModelError error; /* which all the modes share */
} Hypothesis;

static void take_model_error(ModelError *error, const Filter *ekf, const Place *place, const Track *track,
                             Work *work)
{
    error->white_variance = write_error_jacobian(ekf, place, &track->block, work);
    memcpy(error->H, &work->H[FIRST_ERROR], sizeof error->H);
}

/* Write a point of the grid, with its prior weight. Each SOC interval comes in use and then rested, and the
 * last point is a cell that has just been charged to full. */
static void write_grid_point(Hypothesis *one, int point, const gauge_pending *pending, float near_soc)
{
    const float rate = pending->last_rate;
    const float rested_prior =
        fabsf(rate) < tuning.resting_c_rate ? tuning.rested_prior_at_rest : tuning.rested_prior_in_use;
    float prior;
    if (point < 2 * N_INTERVALS) {
        const float low = initial_soc_edges[point / 2], high = initial_soc_edges[point / 2 + 1];
        one->polarisation_kind = point % 2 ? RESTED : IN_USE;
        one->soc = (low + high) / 2.0f;
        one->variance = square((high - low) / 2.0f);
        prior = high - low + (low == 0.0f && rate > -tuning.resting_c_rate ? tuning.end_weight : 0.0f);
        prior += point % 2 && low >= NEARLY_FULL_SOC ? tuning.nearly_full_weight : 0.0f;
        prior *= point % 2 ? rested_prior : 1.0f - rested_prior;
    } else {
        one->polarisation_kind = JUST_FULL;
        one->soc = 1.0f;
        one->variance = square(JUST_FULL_SD);
        prior = tuning.end_weight * rested_prior;
    }
    /* Student's density with three degrees of freedom, around the present SOC. */
    const float apart = (one->soc - near_soc) / pending->spread;
    const float density = 1.0f / lesser(HALF_PI * pending->spread, 1.0f) / square(1.0f + square(apart));
    one->log_weight = logf(pending->probability * prior * density);
}

/* The log likelihood of the block's voltage. Its tails are heavy, since the filter stands for all modes. */
static float score(const Filter *ekf, const Place *place, const Track *track, float white_variance,
                   Work *work)
{
    const Innovation innovation = innovate(ekf, place, track, white_variance, work, N_STATES);
    return log_likelihood(innovation.volts, innovation.S, tuning.student_dof);
}

static void merge_hypotheses(Hypothesis *kept, const Hypothesis *other)
{
    const float total = logaddexp(kept->log_weight, other->log_weight);
    const float weight = total > -INFINITY ? expf(other->log_weight - total) : 0.0f;
    const float apart = other->soc - kept->soc;
    kept->variance += weight * (other->variance - kept->variance + (1.0f - weight) * square(apart));
    kept->soc += weight * apart;
    kept->log_weight = total;
}

/* Make n hypotheses one fewer: drop one, or merge it into its neighbour, whichever loses the least. */
static void reduce(Hypothesis *hypotheses, int n)
{
    float minimum = INFINITY;
    int freed = 0, kept = -1, last[JUST_FULL + 1] = {-1, -1, -1};
    for (int h = 0; h < n; h++) {
        const Hypothesis *one = &hypotheses[h];
        const int before = last[one->polarisation_kind];
        last[one->polarisation_kind] = h;
        if (one->log_weight + LOG_DROPPING_LOSS < minimum - TIE_MARGIN) {
            minimum = one->log_weight + LOG_DROPPING_LOSS;
            freed = h;
            kept = -1;
        }
        if (before >= 0) {
            const Hypothesis *other = &hypotheses[before];
            const float cost = merging_cost(lesser(one->log_weight, other->log_weight),
                                            widening(one->soc - other->soc, one->variance, other->variance));
            if (cost < minimum - TIE_MARGIN) {
                minimum = cost;
                freed = h;
                kept = before;
            }
        }
    }
    if (kept >= 0) {
        merge_hypotheses(&hypotheses[kept], &hypotheses[freed]);
    }
    for (int h = freed; h < n - 1; h++) {
        hypotheses[h] = hypotheses[h + 1];
    }
}

/* Make a hypothesis of every point: first those in use, then the rested ones, then the one just full. */
static int write_whole_grid(const Track *track, Hypothesis *hypotheses)
{
    for (int h = 0; h <= 2 * N_INTERVALS; h++) {
        const int point = h < 2 * N_INTERVALS ? 2 * (h % N_INTERVALS) + h / N_INTERVALS : h;
        write_grid_point(&hypotheses[h], point, &track->pending, track->parent.x[X_SOC]);
        memset(&hypotheses[h].error, 0, sizeof hypotheses[h].error);
    }
    return 2 * N_INTERVALS + 1;
}

/* Write the hypotheses, and return their number. The array has room for one more.
 *
 * The candidate holds the health of all the modes together, and the parent holds their SOC.
 */
static int choose_hypotheses(Track *track, const Place *place, Hypothesis *hypotheses, Work *work)
{
    if (IS_EXHAUSTIVE) {
        return write_whole_grid(track, hypotheses);
    }
    Filter *ekf = &track->candidate;
    const float rate = track->pending.last_rate;
    /* If there is a present SOC, it takes one of the places. */
    const int max_hypotheses = N_PER_MODE - (track->pending.probability < 1.0f);
    float white_variance = 0.0f;
    int n = 0;
    for (int point = 0; point <= 2 * N_INTERVALS; point++) {
        Hypothesis *one = &hypotheses[n++];
        write_grid_point(one, point, &track->pending, track->parent.x[X_SOC]);
        set_soc_and_polarisation(ekf, one->polarisation_kind, rate, one->soc, one->variance);
        /* A rested cell shares the model error of the point before it. */
        if (one->polarisation_kind != RESTED) {
            white_variance = write_error_jacobian(ekf, place, &track->block, work);
        }
        one->log_weight += score(ekf, place, track, white_variance, work);
        if (n > max_hypotheses) {
            reduce(hypotheses, n--);
        }
    }
    for (Hypothesis *one = hypotheses; one < hypotheses + n; one++) {
        set_soc_and_polarisation(ekf, one->polarisation_kind, rate, one->soc, one->variance);
        take_model_error(&one->error, ekf, place, track, work);
        /* Each mode applies a likelihood of its own, so this one is taken out again. */
        one->log_weight -= score(ekf, place, track, one->error.white_variance, work);
    }
    return n;
}
