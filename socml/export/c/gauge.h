/* The state of charge (SOC) of one battery, from its current, voltage and temperature. */
#ifndef GAUGE_H
#define GAUGE_H

#include "gauge_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What is held from one sample to the next, to judge steps and to stand in for missing values. */
typedef struct {
    float period_s;
    float off_s;
    float current_a;
    float temperature_c;
} gauge_clock;

/* All that is known of one battery. It holds no pointer, so its bytes may be copied and stored. */
typedef struct {
    uint32_t checksum;
    uint32_t version;
    /* How often extreme input has overflowed the filter, so that it had to be reset. */
    uint32_t restarts;
    gauge_clock clock;
    gauge_track track;
} gauge_state;

typedef enum {
    GAUGE_RESUMED = 0,
    /* After either of these, the state is as gauge_init leaves it. */
    GAUGE_DAMAGED,      /* The bytes are blank or corrupt, or a state was not sealed. */
    GAUGE_OTHER_VERSION /* They are whole, but this model cannot use them. */
} gauge_status;

/* For gauge_load and gauge_resume, where no clock ran while the power was off. */
#define GAUGE_UNKNOWN_TIME (-1.0f)

/* Forget everything. The first voltage gives the first estimate. */
void gauge_init(gauge_state *state);

/* Take a sample of the whole battery. Positive current charges it. NaN marks a missing value.
 * dt_s is the time since the last sample, and 0 for the first after gauge_init, _load or _resume. */
gauge_estimate gauge_update(gauge_state *state, float dt_s, float current_a, float voltage_v,
                            float temperature_c);

/* The same for a pack that also measures its lowest and its highest cell, in V. The lowest cell then decides
 * when the pack is empty, and the highest when it is full. An ExtendedKalmanSOC ignores both. */
gauge_estimate gauge_update_with_cells(gauge_state *state, float dt_s, float current_a, float voltage_v,
                                       float temperature_c, float min_cell_v, float max_cell_v);

/* Write a snapshot of what matters across a power-off into an array of GAUGE_SNAPSHOT_BYTES.
 * It outlives a firmware update, and a refit of the same battery. */
void gauge_save(const gauge_state *state, uint8_t *bytes);

/* Start from a snapshot, off_s seconds after its last sample. The state needs no gauge_init first. */
gauge_status gauge_load(gauge_state *state, const uint8_t *bytes, float off_s);

/* The next two calls store the whole state instead. That loses nothing, but it is large, and only the same
 * export can resume it. */

/* Write the checksum. Call it just before storing the state. Updates may go on afterwards. */
void gauge_seal(gauge_state *state);

/* Check a state that was read back, off_s seconds after its last sample. */
gauge_status gauge_resume(gauge_state *state, float off_s);

#ifdef __cplusplus
}
#endif

#endif
