/* From the filter's state to the fields of a snapshot, and back.
 *
 * Python: socml/estimators/filters/_snapshot.py
 */

enum { N_MODES = 0 };

static void take_snapshot(const gauge_track *track, uint8_t *bytes)
{
    const Filter *one = &track->filter;
    if (isnan(one->x[SOC])) {
        put(bytes, FIELD_PENDING_PROBABILITY, 0, 1.0f);
        return;
    }
    put(bytes, FIELD_SOC, 0, one->x[SOC]);
    put(bytes, FIELD_SDS, SOC, sqrtf(greater(one->P[at(SOC, SOC)], 0.0f)));
    for (int j = 0; j < N_CIRCUIT_STATES && j < MAX_CIRCUIT_STATES; j++) {
        put(bytes, FIELD_CIRCUIT, j, one->x[CIRCUIT + j]);
    }
    put(bytes, FIELD_HYSTERESIS_SD, 0, sqrtf(greater(one->P[at(CIRCUIT, CIRCUIT)], 0.0f)));
}

/* After a refit, the RC pairs may be others, and so start at rest. */
static void restore_snapshot(gauge_track *track, Reader *saved, bool is_same_fit, float capacity_ratio)
{
    Filter *one = &track->filter;
    (void)capacity_ratio;
    initial_state(track, battery.initial_soc);
    if (get(saved, FIELD_PENDING_PROBABILITY, 0) == 1.0f) {
        return;
    }
    one->x[SOC] = get(saved, FIELD_SOC, 0);
    for (int j = 0; j < N_CIRCUIT_STATES && j < (is_same_fit ? MAX_CIRCUIT_STATES : 1); j++) {
        one->x[CIRCUIT + j] = get(saved, FIELD_CIRCUIT, j);
    }
    one->P[at(SOC, SOC)] = square(get(saved, FIELD_SDS, SOC));
    one->P[at(CIRCUIT, CIRCUIT)] = square(get(saved, FIELD_HYSTERESIS_SD, 0));
}
