/* The indices of the state vector x, and so of P and H, and scratch for one step.
 *
 * Python: socml/estimators/auto/filter/_state.py
 */

enum { MAX_FILTERS = GAUGE_MAX_FILTERS };

typedef gauge_block Block;
typedef gauge_parent Parent;
typedef gauge_track Track;

/* Scratch arrays. Their contents are not kept between samples. */
typedef struct {
    float F[FIRST_INITIAL];
    float Q[FIRST_INITIAL];
    float H[N_STATES];
    float PH[N_STATES];
    float terms[N_TERMS];
    float row_terms[N_TERMS];
    float coefficients[N_TERMS];
    float shapes[N_SHAPES];
    float ohmic_v;
    float polarisation_v;
} Work;

static inline float soc_variance(const Filter *ekf)
{
    return ekf->P[at(X_SOC, X_SOC)];
}
