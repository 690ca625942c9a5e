/* Reading between the knots of the tables over SOC and temperature.
 *
 * Python: socml/cell/_tables.py
 */

/* The interval that holds a value or is nearest to it, and how far along it the value lies. */
typedef struct {
    int knot;
    float along;
} Spot;

/* The temperature knots on both sides, and the warmer one's interpolation weight. */
typedef struct {
    int cold;
    int warm;
    float fraction;
} Place;

static Spot locate(const float *among, int n, float value)
{
    int low = 0, high = n - 1;
    while (high - low > 1) {
        const int middle = (low + high) >> 1;
        if (among[middle] <= value) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return (Spot){low, (value - among[low]) / (among[high] - among[low])};
}

static inline Spot locate_soc(float soc)
{
    return locate(knots, N_KNOTS, soc);
}

/* By an Arrhenius law, a resistance over that at another temperature, less 1. */
static inline float arrhenius_change(float celsius, float origin_c)
{
    return expm1f(ACTIVATION_K * (origin_c - celsius) / ((celsius + KELVIN) * (origin_c + KELVIN)));
}

static Place locate_temperature(float celsius)
{
    Place place = {0, 0, 0.0f};
    if (N_KNOTS_C > 1) {
        celsius = clamp(celsius, knots_c[0] - EXTRAPOLATION_C, knots_c[N_KNOTS_C - 1] + EXTRAPOLATION_C);
        place.cold = locate(knots_c, N_KNOTS_C, celsius).knot;
        place.warm = place.cold + 1;
        const float here = arrhenius_change(celsius, knots_c[place.cold]);
        place.fraction =
            clamp(here / arrhenius_change(knots_c[place.warm], knots_c[place.cold]), -1.0f, 2.0f);
    }
    return place;
}

/* An entry is a float, or a 16-bit integer with 8 bits of fraction. Large tables have no fractions. */
ALWAYS_INLINE float entry(int k)
{
    return sizeof fractions > 1 ? (float)entries[k] + (float)fractions[k] * 0x1p-8f : (float)entries[k];
}

ALWAYS_INLINE float between_entries(int first, int stride, float fraction)
{
    const float low = entry(first);
    return low + fraction * (entry(first + stride) - low);
}

/* Write the values of n columns between two SOC knots. They are constant beyond the ends. */
static void read_columns(const Column *column, int n, const Place *place, Spot spot, float *values)
{
    const float along = clamp(spot.along, 0.0f, 1.0f), warm_weight = place->fraction;
    const int is_between_knots_c = N_KNOTS_C > 1 && warm_weight != 0.0f;
    for (const Column *end = column + n; column < end; column++) {
        const int cold = column->first + spot.knot * column->per_knot + place->cold * column->per_knot_c;
        float value = between_entries(cold, column->per_knot, along);
        if (column->per_knot_c & is_between_knots_c) {
            value += warm_weight * (between_entries(cold + 1, column->per_knot, along) - value);
        }
        *values++ = column->minimum + column->unit * value;
    }
}

/* The OCV at an SOC knot. Like every voltage in the filter, it is measured from battery.origin_v, since
 * single precision would blur the slope of a flat curve. */
ALWAYS_INLINE float ocv_at_knot(const Place *place, int knot)
{
    return ocv_table[knot][place->cold] +
           place->fraction * (ocv_table[knot][place->warm] - ocv_table[knot][place->cold]);
}

/* Beyond the ends of the table, the OCV is extrapolated linearly. */
static float ocv_at(const Place *place, Spot spot)
{
    const float low = ocv_at_knot(place, spot.knot);
    return low + spot.along * (ocv_at_knot(place, spot.knot + 1) - low);
}
