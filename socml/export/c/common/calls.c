/* The public calls, which gauge.h describes. */

static uint32_t checksum(const gauge_state *state)
{
    const size_t skipped = sizeof state->checksum;
    return GAUGE_CRC32((const uint8_t *)state + skipped, sizeof *state - skipped);
}

/* Reset all but the filter. */
static void clear_clock(gauge_state *state)
{
    memset(state, 0, offsetof(gauge_state, track));
    state->version = GAUGE_VERSION;
    state->clock.temperature_c = battery.typical_c;
}

static void add_time_off(gauge_state *state, float off_s)
{
    state->clock.off_s += is_duration(off_s) ? off_s : UNKNOWN_OFF_S;
}

void gauge_init(gauge_state *state)
{
    memset(&state->track, 0, sizeof state->track);
    clear_clock(state);
    initial_state(&state->track, battery.initial_soc);
}

gauge_estimate gauge_update(gauge_state *state, float dt_s, float current_a, float voltage_v,
                            float temperature_c)
{
    return gauge_update_with_cells(state, dt_s, current_a, voltage_v, temperature_c, NAN, NAN);
}

gauge_estimate gauge_update_with_cells(gauge_state *state, float dt_s, float current_a, float voltage_v,
                                       float temperature_c, float min_cell_v, float max_cell_v)
{
    gauge_estimate estimate;
    if (state->version != GAUGE_VERSION) {
        gauge_init(state);
    }
    Row row = fill(&state->clock, dt_s, current_a, voltage_v, temperature_c);
    row.min_cell_v = min_cell_v;
    row.max_cell_v = max_cell_v <= battery.wildest_v ? max_cell_v : NAN;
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
    add_time_off(state, off_s);
    return GAUGE_RESUMED;
}

void gauge_save(const gauge_state *state, uint8_t *bytes)
{
    memset(bytes, 0, SNAPSHOT_BYTES);
    if (state->version != GAUGE_VERSION) {
        return; /* The state was never initialised. Blank bytes load as GAUGE_DAMAGED. */
    }
    put_word(bytes + fields[FIELD_MAGIC].first, SNAPSHOT_MAGIC);
    put_word(bytes + fields[FIELD_FORMAT].first, SNAPSHOT_FORMAT);
    put_word(bytes + fields[FIELD_FIT].first, GAUGE_FIT);
    put(bytes, FIELD_FITTED_AH, 0, battery.fitted_ah);
    put(bytes, FIELD_N_MODES, 0, N_MODES);
    take_snapshot(&state->track, bytes);
    put_word(bytes + CHECKED_BYTES, GAUGE_CRC32(bytes, CHECKED_BYTES));
}

static gauge_status read_snapshot(gauge_track *track, const uint8_t *bytes)
{
    if (get_word(bytes + fields[FIELD_MAGIC].first) != SNAPSHOT_MAGIC ||
        get_word(bytes + CHECKED_BYTES) != GAUGE_CRC32(bytes, CHECKED_BYTES)) {
        return GAUGE_DAMAGED;
    }
    if (get_word(bytes + fields[FIELD_FORMAT].first) != SNAPSHOT_FORMAT) {
        return GAUGE_OTHER_VERSION;
    }
    Reader saved = {bytes, true};
    const float capacity_ratio = battery.fitted_ah / get(&saved, FIELD_FITTED_AH, 0);
    const bool is_same_class = (get(&saved, FIELD_N_MODES, 0) >= 1.0f) == (N_MODES >= 1);
    if (!is_same_class || capacity_ratio > MAX_CAPACITY_RATIO || capacity_ratio < 1.0f / MAX_CAPACITY_RATIO) {
        return saved.is_valid ? GAUGE_OTHER_VERSION : GAUGE_DAMAGED;
    }
    restore_snapshot(track, &saved, get_word(bytes + fields[FIELD_FIT].first) == GAUGE_FIT, capacity_ratio);
    return saved.is_valid ? GAUGE_RESUMED : GAUGE_DAMAGED;
}

gauge_status gauge_load(gauge_state *state, const uint8_t *bytes, float off_s)
{
    const gauge_status outcome = read_snapshot(&state->track, bytes);
    clear_clock(state);
    if (outcome == GAUGE_RESUMED) {
        add_time_off(state, off_s);
    } else {
        initial_state(&state->track, battery.initial_soc);
    }
    return outcome;
}
