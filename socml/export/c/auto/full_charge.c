/* The detector of a full charge: a constant-voltage (CV) phase in which the current tapered.
 *
 * Python: socml/_data/full_charge.py
 */

static bool is_complete(const gauge_cv_phase *phase)
{
    const bool has_tapered = phase->end_c_rate < TAPER_END_FRACTION * phase->peak_c_rate;
    const bool is_long_enough = phase->duration_s - phase->sag_s >= MIN_CV_DURATION_S;
    return has_tapered && is_long_enough && phase->end_c_rate <= MAX_END_C_RATE;
}

/* Take one row, and return whether it shows that a full charge has just ended. */
static bool detect_full_charge(gauge_cv_phase *phase, float step_s, float c_rate, float voltage,
                               float min_full_v)
{
    const bool is_high = voltage >= min_full_v;
    const float fall = lesser(phase->peak_c_rate - c_rate, 2.0f * MAX_END_C_RATE);
    const float max_sag = MAX_SAG_FRACTION + SAG_FRACTION_PER_C_RATE * fall;
    const bool is_held = is_high && voltage >= (1.0f - max_sag) * phase->voltage;
    /* LFP's taper can end within one row of a slow logger. The voltage is then held with little current. */
    const bool has_died_away =
        is_held && step_s > 0.0f && c_rate > 0.0f && phase->peak_c_rate > 0.0f && !is_complete(phase);
    if (!(c_rate > MIN_CHARGING_C_RATE || has_died_away) || phase->sag_s >= MAX_SAG_S) {
        const bool was_complete = is_complete(phase);
        phase->peak_c_rate = phase->sag_s = 0.0f;
        return was_complete;
    }
    /* Cap each row's contribution, so that a CV phase or a sag needs at least two rows. */
    step_s = lesser(step_s, MIN_CV_DURATION_S / 2.0f);
    phase->duration_s += step_s;
    const bool has_risen = voltage > (1.0f + MAX_RISE_FRACTION) * phase->voltage;
    if (is_high && (has_risen || c_rate >= TAPER_START_FRACTION * phase->peak_c_rate)) {
        /* The charger is still in its constant-current phase, so a taper can begin here at the earliest. */
        phase->peak_c_rate = has_risen ? c_rate : greater(c_rate, phase->peak_c_rate);
        phase->voltage = voltage;
        phase->end_c_rate = c_rate;
        phase->duration_s = phase->sag_s = 0.0f;
    } else if (is_held) {
        const float recovered =
            phase->end_c_rate + (c_rate - phase->end_c_rate) * step_s / MIN_CURRENT_DECAY_S;
        phase->end_c_rate = lesser(c_rate, recovered);
        phase->sag_s = 0.0f;
    } else {
        phase->sag_s += step_s;
    }
    return false;
}
