/* The voltage at an SOC, the SOC at a voltage, and what a gap may hide.
 *
 * Python: socml/estimators/filters/_ocv_curve.py
 */

#define MIN_SLOPE_V 1e-9f
#define MAX_HIDDEN_SOC 0.5f

static float between(const Column *column, const Place *place, Spot spot)
{
    float value;
    read_columns(column, 1, place, spot, &value);
    return value;
}

static float within_curve(float soc)
{
    return clamp(soc, knots[0] - SOC_MARGIN, knots[N_KNOTS - 1] + SOC_MARGIN);
}

static float slope_at(const Place *place, int knot)
{
    return (ocv_at_knot(place, knot + 1) - ocv_at_knot(place, knot)) / (knots[knot + 1] - knots[knot]);
}

static float voltage_at(const Place *place, Spot spot, const float *terms)
{
    float volts = 0.0f;
    for (int column = CHARGE; column < N_TERMS; column++) {
        volts += terms[column] * between(&coefficients[column], place, spot);
    }
    return ocv_at(place, spot) + volts;
}

/* The standard deviation of the circuit's error. */
static float error_v_at(const Place *place, Spot spot)
{
    return expf(between(&log_error[0], place, spot));
}

/* The highest SOC at which these terms give this voltage. */
static float soc_at(const Place *place, const float *terms, float volts)
{
    float above = voltage_at(place, (Spot){N_KNOTS - 2, 1.0f}, terms);
    if (above <= volts) {
        return knots[N_KNOTS - 1];
    }
    for (int knot = N_KNOTS - 2; knot >= 0; knot--) {
        const float here = voltage_at(place, (Spot){knot, 0.0f}, terms);
        if (here <= volts) {
            return knots[knot] + (knots[knot + 1] - knots[knot]) * (volts - here) / (above - here);
        }
        above = here;
    }
    return knots[0];
}

/* The inverse of ocv_at. It searches from a nearby SOC, and returns that SOC if the curve does not rise. */
static float soc_of_ocv(const Place *place, float volts, float near_soc)
{
    int knot = locate_soc(near_soc).knot;
    if (slope_at(place, knot) <= 0.0f) {
        return within_curve(near_soc);
    }
    while (knot > 0 && ocv_at_knot(place, knot) > volts) {
        knot--;
    }
    while (knot < N_KNOTS - 2 && ocv_at_knot(place, knot + 1) < volts) {
        knot++;
    }
    const float slope = greater(slope_at(place, knot), MIN_SLOPE_V);
    return within_curve(knots[knot] + (volts - ocv_at_knot(place, knot)) / slope);
}

/* Chiefly, how far the SOC from before a gap lies from any that the voltage after it allows. */
static float soc_hidden_by_gap(const Place *place, float soc, float rate, float volts)
{
    const Spot spot = locate_soc(soc);
    const float ocv_v = volts - rate * between(&coefficients[rate > 0.0f ? CHARGE : DISCHARGE], place, spot) -
                        saturate(rate) * between(&coefficients[KINETIC], place, spot);
    const float slack_v =
        ERROR_SIGMAS * error_v_at(place, spot) + between(&coefficients[HYSTERESIS], place, spot);
    const float low = soc_of_ocv(place, ocv_v - slack_v, soc), high = soc_of_ocv(place, ocv_v + slack_v, soc);
    return greater(greater(low - soc, soc - high), 0.0f) + HIDDEN_FRACTION * fabsf(high - low);
}

/* How far the count may be off after a row, if it ends a gap or a long step. */
static float uncounted_soc(const Place *place, const Row *row, float soc, float rate, float last_rate)
{
    if (row->gap_s > 0.0f) {
        const float maximum = lesser(HIDDEN_C_RATE * row->gap_s / HOUR_S, MAX_HIDDEN_SOC);
        const float volts = row->voltage_v - battery.origin_v;
        return isnan(volts) ? maximum : lesser(soc_hidden_by_gap(place, soc, rate, volts), maximum);
    }
    return lesser(fabsf(rate - last_rate) * greater(row->step_s - HELD_S, 0.0f) / HOUR_S, 1.0f);
}
