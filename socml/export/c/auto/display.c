/* The SOC to show to people. It moves only with the current, faster or slower so that it meets the estimate.
 *
 * Python: socml/estimators/auto/filter/_display.py
 */

/* The estimate, drawn toward 1 as a charge tapers and toward 0 as the voltage nears the cut-off. */
static float display_target(const Track *track, float soc, float rate, float volts)
{
    const gauge_cv_phase *phase = &track->anchoring.cv_phase;
    if (phase->peak_c_rate > 0.0f && is_complete(phase)) {
        const float tapered = 2.0f * (1.0f - phase->end_c_rate / MAX_END_C_RATE);
        return tapered < 1.0f ? soc + (1.0f - soc) * tapered : 1.0f;
    }
    const float nearness = 1.0f - (volts - cell.min_v - CUT_OFF_MARGIN_V) / CUT_OFF_APPROACH_V;
    if (rate < 0.0f && nearness > 0.0f && soc < 2.0f * MAX_END_CORRECTION) {
        return greater(soc - lesser(nearness, 1.0f) * MAX_END_CORRECTION, 0.0f);
    }
    return soc;
}

/* Take the estimate at a row, and the SOC that the row's own current has moved. */
static float update_display(Track *track, float soc, float moved, float volts)
{
    gauge_display *display = &track->display;
    const float rate = track->monitor.rate;
    if (isnan(display->soc) || (display->may_jump && fabsf(soc - display->soc) > MIN_JUMP)) {
        display->soc = soc;
    } else if (fabsf(rate) > RESTING_C_RATE || fabsf(soc - display->soc) > RESTING_SLACK) {
        const float target = display_target(track, soc, rate, volts);
        /* How far the target lies ahead, in the current's direction, and how much SOC is left that way. */
        const float ahead = sign(moved) * (target - display->soc);
        const float room = moved > 0.0f ? 1.0f - target : target;
        const float speed = lesser(1.0f + ahead / lesser(ABSORBING_SOC, greater(room, 1e-9f)), MAX_SPEED);
        const float distance = greater(speed * fabsf(moved), 0.0f);
        /* The last few points go at once when the battery reaches its limit. */
        if (ahead > 0.0f && (distance >= ahead || (room == 0.0f && ahead < MAX_END_CORRECTION))) {
            display->soc = target;
        } else if (ahead > 0.0f) {
            display->soc += sign(moved) * distance;
        }
    }
    display->may_jump = display->may_jump && track->monitor.age_s < JUMP_WINDOW_S;
    return display->soc;
}
