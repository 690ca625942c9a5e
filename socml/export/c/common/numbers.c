/* Arithmetic in single precision. */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file with -fno-fast-math. It needs NaN, and sums in the order written."
#endif

#define HOUR_S 3600.0f

/* At -Os, GCC would call even the smallest functions, which doubles the time of the inner loops. */
#ifdef __GNUC__
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE static inline
#endif

/* fminf and fmaxf are slow library calls on a Cortex-M4. Like Python's, these pass on a NaN in a. */
ALWAYS_INLINE float lesser(float a, float b)
{
    return b < a ? b : a;
}

ALWAYS_INLINE float greater(float a, float b)
{
    return b > a ? b : a;
}

static inline float clamp(float value, float low, float high)
{
    return lesser(greater(value, low), high);
}

static inline float sign(float value)
{
    return value > 0.0f ? 1.0f : value < 0.0f ? -1.0f : 0.0f;
}

ALWAYS_INLINE float square(float value)
{
    return value * value;
}

/* Kahan's sum. What rounding takes from a small term is kept in `lost`, and joins the next term. */
static inline void accumulate(float *sum, float *lost, float term)
{
    const float owed = term + *lost, before = *sum;
    *sum = before + owed;
    *lost = owed - (*sum - before);
}
