/* The Kalman update for one measurement, on the first n states.
 *
 * Only the lower triangle of P is kept, row by row, so rounding cannot make it lose its symmetry.
 *
 * Python: socml/estimators/_kalman_update.py
 */

typedef gauge_filter Filter;

enum { N_STATES = GAUGE_N_STATES, ALL_COMPENSATED = GAUGE_N_COMPENSATED == GAUGE_N_STATES };

/* Where row i of P begins. */
ALWAYS_INLINE int row_of(int i)
{
    return i * (i + 1) >> 1;
}

/* Where row i and column j of P are kept. */
ALWAYS_INLINE int at(int i, int j)
{
    return i >= j ? row_of(i) + j : row_of(j) + i;
}

/* The first states take changes far below their precision, so their sums are compensated. */
ALWAYS_INLINE bool is_compensated(int state)
{
    return ALL_COMPENSATED || state < GAUGE_N_COMPENSATED;
}

/* x[i] += change. */
ALWAYS_INLINE void add_to_x(Filter *one, int i, float change)
{
    if (is_compensated(i)) {
        accumulate(&one->x[i], &one->x_lost[i], change);
    } else {
        one->x[i] += change;
    }
}

/* P[k] += change, likewise. */
static inline void add_to_P(Filter *one, int k, float change)
{
    if (ALL_COMPENSATED || k < GAUGE_N_COMPENSATED_COVARIANCES) {
        accumulate(&one->P[k], &one->P_lost[k], change);
    } else {
        one->P[k] += change;
    }
}

/* Write PH = P H', and return H P H': the variance that the state gives the measurement.
 *
 * It covers the states from `first` up to `end`, which must be uncorrelated with any others in use.
 */
static float project(const Filter *one, const float *H, float *PH, int first, int end)
{
    float variance = 0.0f;
    for (int i = first; i < end; i++) {
        const float *P = &one->P[row_of(i) + first], own = H[i];
        float sum = 0.0f;
        if (i > first) {
            int j = first;
            do { /* At -Os, a for loop would take a third longer. */
                const float covariance = *P++;
                sum += H[j] * covariance;
                PH[j] += own * covariance;
            } while (++j != i);
        }
        PH[i] = sum + own * *P;
        variance += own * (sum + PH[i]);
    }
    return greater(variance, 0.0f);
}

/* x += K innovation and P -= K S K', with the gain K = PH / S. */
static void correct(Filter *one, const float *PH, int n, float S, float innovation)
{
    for (int i = 0, k = 0; i < n; i++) {
        const float gain = PH[i] / S;
        add_to_x(one, i, gain * innovation);
        if (is_compensated(i)) {
            for (int j = 0; j <= i; j++, k++) {
                accumulate(&one->P[k], &one->P_lost[k], -gain * PH[j]);
            }
        } else {
            for (int j = 0; j <= i; j++, k++) {
                one->P[k] -= gain * PH[j];
            }
        }
        /* Rounding can take a variance below zero, which no later step would repair. */
        one->P[k - 1] = greater(one->P[k - 1], 0.0f);
    }
}
