/* Anchors are direct measurements of SOC: the end of a full charge, and the cut-off voltage under load.
 *
 * Python: socml/estimators/auto/filter/_anchors.py
 */

/* If a full charge has just ended, its final current tells how much charge is missing from full. */
static void detect_full(gauge_anchoring *anchoring, float step_s, float rate, float volts)
{
    if (detect_full_charge(&anchoring->cv_phase, step_s, rate, volts, cell.full_v - tuning.anchor_v)) {
        const float missing = cell.taper_h * (anchoring->cv_phase.end_c_rate - cell.full_rate);
        anchoring->soc = cell.full_soc - missing + rate * step_s / HOUR_S;
        anchoring->variance = square(cell.full_sd) + square(tuning.taper_relative_sd * missing);
    }
}

/* Reject a glitch: a true cut-off follows a steepening fall in voltage, near the estimated SOC. */
static bool may_be_empty(Track *track, float volts)
{
    gauge_anchoring *anchoring = &track->anchoring;
    const float fall_v = anchoring->last_v - volts;
    const float max_fall_v = tuning.confirmation_v + STEEPENING * anchoring->fall_v;
    anchoring->last_v = volts;
    anchoring->fall_v = greater(fall_v, 0.0f);
    const float margin = tuning.cut_off_range + tuning.outlier_sigmas * sqrtf(track->summary.soc_variance);
    return fall_v < max_fall_v && track->summary.x[X_SOC] < cell.empty_soc + margin;
}

/* If this row follows a full charge or reaches the cut-off, record the SOC that this implies. */
static void detect_anchors(Track *track, float step_s, float slow_rate, float volts)
{
    gauge_anchoring *anchoring = &track->anchoring;
    const float rate = track->monitor.rate - track->summary.x[X_CURRENT_OFFSET];
    detect_full(anchoring, step_s, rate, volts);
    const float heaviest = LOAD_FACTOR * cell.empty_rate, lightest = cell.empty_rate / LOAD_FACTOR;
    const bool typical_load = heaviest < lesser(rate, slow_rate) && greater(rate, slow_rate) < lightest;
    const bool is_empty = may_be_empty(track, volts) && volts < cell.empty_v + tuning.anchor_v;
    if (typical_load && is_empty && !anchoring->was_cut_off) {
        anchoring->soc = cell.empty_soc;
        anchoring->variance = square(cell.empty_sd);
        anchoring->was_cut_off = true;
        anchoring->throughput = 0.0f;
    } else if (slow_rate > 0.0f) {
        anchoring->was_cut_off = false;
    }
}

/* Update and reweight every filter by a direct measurement of SOC.
 *
 * An anchor outside the gate of every filter may be false, so the voltage decides by a reinitialisation.
 */
static void apply_anchor(Track *track, Work *work)
{
    gauge_anchoring *anchoring = &track->anchoring;
    bool is_in_gate = false;
    for (const Filter *ekf = track->bank; ekf < track->bank + track->n_filters; ekf++) {
        const float gate = GATE_SOC + tuning.outlier_sigmas * sqrtf(soc_variance(ekf) + anchoring->variance);
        is_in_gate = is_in_gate || fabsf(anchoring->soc - ekf->x[X_SOC]) < gate;
    }
    if (!is_in_gate) {
        request_reinitialisation(&track->pending);
    }
    for (int h = 0; is_in_gate && h < track->n_filters; h++) {
        Filter *ekf = &track->bank[h];
        for (int i = 0; i < N_STATES; i++) {
            work->PH[i] = ekf->P[at(i, X_SOC)];
        }
        const float innovation = anchoring->soc - ekf->x[X_SOC], S = soc_variance(ekf) + anchoring->variance;
        correct(ekf, work->PH, N_STATES, S, innovation);
        reweight(ekf, innovation, S, tuning.student_dof);
    }
    anchoring->soc = NAN;
}
