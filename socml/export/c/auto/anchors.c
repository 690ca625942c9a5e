/* Anchors are direct measurements of SOC: the end of a full charge, and the cut-off voltage under load.
 *
 * Python: socml/estimators/auto/filter/_anchors.py
 */

/* End a charge. After a CV phase, the final current tells how much charge is missing from full. */
static void finish_charge(gauge_anchoring *anchoring)
{
    if (anchoring->held_s >= tuning.held_full_s && anchoring->taper_rate < tuning.max_taper_rate) {
        const float missing = cell.taper_h * (anchoring->taper_rate - cell.full_rate);
        anchoring->soc = cell.full_soc - missing;
        anchoring->variance = square(cell.full_sd) + square(tuning.taper_relative_sd * missing);
    }
    anchoring->held_s = 0.0f;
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
    if (rate > MIN_CHARGING_C_RATE && volts > cell.full_v - tuning.anchor_v) {
        /* Cap each row's contribution, so that a CV phase needs at least two rows. */
        anchoring->held_s += lesser(step_s, tuning.held_full_s / 2.0f);
        anchoring->taper_rate = rate;
    } else {
        finish_charge(anchoring);
        anchoring->soc += rate * step_s / HOUR_S;
    }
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

/* Update and reweight every filter by a direct measurement of SOC. */
static void apply_anchor(Track *track, Work *work)
{
    gauge_anchoring *anchoring = &track->anchoring;
    for (int h = 0; h < track->n_filters; h++) {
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
