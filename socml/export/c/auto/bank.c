/* The steps that treat the bank of filters as a Gaussian sum: reweight, prune, merge and summarise.
 *
 * Python: socml/estimators/auto/filter/_bank.py
 */

enum { ANY_MODE = -1 };

static inline bool has_weight(const Filter *ekf)
{
    return ekf->log_weight > -INFINITY;
}

/* The log likelihood of an innovation under Student's t distribution. It is near 0 for a typical one. */
static float log_likelihood(float innovation, float S, float student_dof)
{
    const float penalty = (student_dof + 1.0f) * log1pf(square(innovation) / S / student_dof);
    return -(logf(S / TYPICAL_INNOVATION_VARIANCE) + penalty) / 2.0f;
}

/* Multiply a filter's weight by the likelihood of its innovation. */
static void reweight(Filter *ekf, float innovation, float S, float student_dof)
{
    ekf->log_weight += log_likelihood(innovation, S, student_dof);
}

/* The index of the filter with the highest weight in a mode. It is 0 if an overflow has emptied the mode. */
static int highest_weighted(const Track *track, int mode)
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
static void remove_weightless(Track *track)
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

/* Normalise the highest log weight to 0, and remove the filters of negligible weight.
 *
 * Each mode keeps its best filter, with a floor under its weight.
 */
static void prune(Track *track)
{
    Filter *bank = track->bank;
    const float top = bank[highest_weighted(track, ANY_MODE)].log_weight;
    for (int mode = 0; mode < N_MODES; mode++) {
        const float best = bank[highest_weighted(track, mode)].log_weight;
        for (int h = 0; h < track->n_filters; h++) {
            if (bank[h].mode == mode) {
                const float behind = bank[h].log_weight - best;
                bank[h].log_weight = behind + greater(best - top, -tuning.mode_floor_nats);
                if (behind < 0.0f && bank[h].log_weight < -tuning.prune_nats) {
                    bank[h].log_weight = -INFINITY;
                }
            }
        }
    }
    remove_weightless(track);
}

static float logaddexp(float a, float b)
{
    const float high = greater(a, b);
    return high > -INFINITY ? high + log1pf(expf(lesser(a, b) - high)) : high;
}

/* Merge a Gaussian into the first n states of `kept`, preserving the total weight, mean and covariance. */
static void merge_moments(Filter *kept, const float *x, const float *P, float log_weight, int n)
{
    const float total = logaddexp(kept->log_weight, log_weight);
    const float weight = total > -INFINITY ? expf(log_weight - total) : 0.0f;
    /* Computed as 1 - weight, a small weight would lose its precision. */
    const float own_weight = total > -INFINITY ? expf(kept->log_weight - total) : 1.0f;
    float apart[N_STATES], *own = kept->P;
    for (int i = 0; i < n; i++) {
        apart[i] = x[i] - kept->x[i];
        const float spread = weight * own_weight * apart[i];
        for (int j = 0; j <= i; j++, own++) {
            *own = own_weight * *own + weight * *P++ + spread * apart[j];
        }
        add_to_x(kept, i, weight * apart[i]);
    }
    kept->log_weight = total;
}

static void merge_pair(Filter *kept, Filter *other)
{
    merge_moments(kept, other->x, other->P, other->log_weight, N_STATES);
    other->log_weight = -INFINITY;
    kept->is_most_probable = kept->is_most_probable || other->is_most_probable;
}

static bool are_merge_candidates(const Filter *ekf, const Filter *other)
{
    if (ekf->mode != other->mode || !has_weight(ekf) || !has_weight(other)) {
        return false;
    }
    const float minimum = lesser(soc_variance(ekf), soc_variance(other));
    const float maximum = greater(soc_variance(ekf), soc_variance(other));
    const bool close = square(ekf->x[X_SOC] - other->x[X_SOC]) < tuning.merge_distance * minimum;
    return close && maximum < tuning.merge_variance_ratio * minimum;
}

/* Merge the filters of one mode that agree in SOC and in its variance. */
static void merge(Track *track)
{
    for (int h = 0; h < track->n_filters; h++) {
        for (int other = 0; other < h; other++) {
            if (are_merge_candidates(&track->bank[h], &track->bank[other])) {
                merge_pair(&track->bank[other], &track->bank[h]);
            }
        }
    }
    remove_weightless(track);
}

/* The merged variance of one state over the geometric mean of the two separate variances, minus 1. Python
 * does not subtract 1, but for two similar filters single precision would lose the difference. */
static float widening(float apart, float variance, float other_variance)
{
    const float one = variance + MIN_VARIANCE, other = other_variance + MIN_VARIANCE;
    const float geometric_mean = sqrtf(one * other);
    const float sds_apart_squared = square(one - other) / (one + other + 2.0f * geometric_mean);
    return (sds_apart_squared / 2.0f + square(apart) / 4.0f) / geometric_mean;
}

/* The log of the smaller weight times the information that merging loses, after Runnalls (2007). */
static float merging_cost(float log_weight, float widened)
{
    return log_weight + logf(greater(log1pf(widened), MIN_VARIANCE));
}

static float widening_of_pair(const Filter *ekf, const Filter *other)
{
    const int pair = at(MIDDLE_PAIR, MIDDLE_PAIR);
    const float in_soc = widening(ekf->x[X_SOC] - other->x[X_SOC], soc_variance(ekf), soc_variance(other));
    const float in_pair = widening(ekf->x[MIDDLE_PAIR] - other->x[MIDDLE_PAIR], ekf->P[pair], other->P[pair]);
    return in_soc + in_pair + in_soc * in_pair;
}

static float cost_of_pair(const Filter *ekf, const Filter *other)
{
    return merging_cost(lesser(ekf->log_weight, other->log_weight), widening_of_pair(ekf, other));
}

/* The lightest filter's cheapest partner. All its pairs have the same weight, so this needs no logarithm. */
static Filter *partner_of_lightest(Filter *bank, const Filter *lightest)
{
    Filter *partner = bank;
    float minimum = INFINITY;
    for (Filter *other = bank; other < bank + MAX_FILTERS; other++) {
        if (other != lightest && other->mode == lightest->mode) {
            /* With no weight, every merge is free, and the first partner is taken. */
            const float widened = has_weight(lightest) ? widening_of_pair(lightest, other) : 0.0f;
            partner = widened < minimum ? other : partner;
            minimum = lesser(minimum, widened);
        }
    }
    return partner;
}

/* The filter with the lowest weight among those that are not alone in their mode.
 * A full bank always has one, since it has more filters than modes. */
static Filter *lightest_mergeable(Track *track)
{
    Filter *const end = track->bank + track->n_filters, *lightest = NULL;
    uint32_t seen = 0, seen_twice = 0;
    for (const Filter *ekf = track->bank; ekf < end; ekf++) {
        seen_twice |= seen & 1u << ekf->mode;
        seen |= 1u << ekf->mode;
    }
    for (Filter *ekf = track->bank; ekf < end; ekf++) {
        if (seen_twice & 1u << ekf->mode && (!lightest || ekf->log_weight < lightest->log_weight)) {
            lightest = ekf;
        }
    }
    return lightest;
}

/* Add a filter. If the bank is full, first merge the two filters of one mode with the lowest cost.
 *
 * Unless the search is exhaustive, one of the two is the new filter or the lightest one. The search is then
 * linear in the size of the bank.
 */
static void add_filter(Track *track, Filter *candidate)
{
    Filter *bank = track->bank;
    if (track->n_filters < MAX_FILTERS) {
        bank[track->n_filters++] = *candidate;
        return;
    }
    Filter *freed = lightest_mergeable(track), *kept = partner_of_lightest(bank, freed);
    float minimum = IS_EXHAUSTIVE ? INFINITY : cost_of_pair(freed, kept);
    for (Filter *ekf = bank; IS_EXHAUSTIVE && ekf < bank + MAX_FILTERS; ekf++) {
        for (Filter *other = bank; other < ekf; other++) {
            const float cost = other->mode == ekf->mode ? cost_of_pair(ekf, other) : INFINITY;
            if (cost < minimum) {
                minimum = cost;
                kept = other;
                freed = ekf;
            }
        }
    }
    for (Filter *other = bank; other < bank + MAX_FILTERS; other++) {
        const float cost = other->mode == candidate->mode ? cost_of_pair(candidate, other) : INFINITY;
        if (cost < minimum) {
            minimum = cost;
            kept = other;
            freed = candidate;
        }
    }
    merge_pair(kept, freed);
    if (freed != candidate) {
        *freed = *candidate;
    }
}

/* The most probable filter. In a near tie the last choice stays, since merging shifts the weights. */
static int select_most_probable(Track *track)
{
    Filter *bank = track->bank;
    int most_probable = highest_weighted(track, ANY_MODE);
    const float minimum = bank[most_probable].log_weight - SWITCH_MARGIN;
    for (int h = 0; h < track->n_filters; h++) {
        most_probable = bank[h].is_most_probable && bank[h].log_weight > minimum ? h : most_probable;
    }
    for (int h = 0; h < track->n_filters; h++) {
        bank[h].is_most_probable = h == most_probable;
    }
    return most_probable;
}

/* The mean of the Gaussian sum, and its variances of SOC and of 1 / SOH. */
static void summarise(Track *track)
{
    gauge_summary *summary = &track->summary;
    *summary = (gauge_summary){.most_probable = select_most_probable(track),
                               .error_states_v = summary->error_states_v};
    /* Take moments about the most probable filter. Those about zero would cancel in single precision. */
    const float *origin = track->bank[summary->most_probable].x;
    float total = 0.0f;
    for (int h = 0; h < track->n_filters; h++) {
        const Filter *ekf = &track->bank[h];
        const float *x = ekf->x, weight = expf(ekf->log_weight);
        total += weight;
        summary->ageing += weight * ageing(ekf);
        summary->growth += weight * (growth(ekf) + x[X_OHMIC]);
        for (int i = 0; i < FIRST_ERROR; i++) {
            summary->x[i] += weight * (x[i] - origin[i]);
        }
        summary->soc_variance += weight * (soc_variance(ekf) + square(x[X_SOC] - origin[X_SOC]));
        summary->inv_soh_variance += weight * (ekf->P[at(X_INV_SOH_EXCESS, X_INV_SOH_EXCESS)] +
                                               square(x[X_INV_SOH_EXCESS] - origin[X_INV_SOH_EXCESS]));
    }
    const float soc_apart = summary->x[X_SOC] / total, inv_soh_apart = summary->x[X_INV_SOH_EXCESS] / total;
    summary->soc_variance = greater(summary->soc_variance / total - square(soc_apart), MIN_VARIANCE);
    summary->inv_soh_variance =
        greater(summary->inv_soh_variance / total - square(inv_soh_apart), MIN_VARIANCE);
    for (int i = 0; i < FIRST_ERROR; i++) {
        summary->x[i] = origin[i] + summary->x[i] / total;
    }
    summary->ageing /= total;
    summary->growth /= total;
}
