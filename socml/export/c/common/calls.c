/* The public calls, which gauge.h describes. */

/* An unknown time off counts as long enough for a full rest, and for any use. */
#define UNKNOWN_OFF_S 86400.0f

static uint32_t checksum(const gauge_state *state)
{
    return GAUGE_CRC32((const uint8_t *)state + sizeof state->checksum, sizeof *state - sizeof state->checksum);
}

void gauge_init(gauge_state *state)
{
    memset(state, 0, sizeof *state);
    state->version = GAUGE_VERSION;
    state->clock.temperature_c = battery.typical_c;
    initial_state(&state->track, battery.initial_soc);
}

gauge_estimate gauge_update(gauge_state *state, float dt_s, float current_a, float voltage_v,
                            float temperature_c)
{
    gauge_estimate estimate;
    if (state->version != GAUGE_VERSION) {
        gauge_init(state);
    }
    const Row row = fill(&state->clock, dt_s, current_a, voltage_v, temperature_c);
    if (!run_filter(&state->track, &row, &estimate)) {
        const Row nothing = {.voltage_v = NAN, .temperature_c = battery.typical_c};
        state->restarts++;
        initial_state(&state->track, NAN);
        (void)run_filter(&state->track, &nothing, &estimate);
    }
    return estimate;
}

void gauge_seal(gauge_state *state)
{
    state->checksum = checksum(state);
}

gauge_status gauge_resume(gauge_state *state, float off_s)
{
    const bool whole = state->checksum == checksum(state);
    if (!whole || state->version != GAUGE_VERSION) {
        gauge_init(state);
        return whole ? GAUGE_OTHER_VERSION : GAUGE_DAMAGED;
    }
    state->clock.off_s += is_duration(off_s) ? off_s : UNKNOWN_OFF_S;
    return GAUGE_RESUMED;
}
