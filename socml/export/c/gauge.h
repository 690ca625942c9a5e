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
    GAUGE_DAMAGED,      /* It is blank, corrupt, or was not sealed. */
    GAUGE_OTHER_VERSION /* It is whole, but of another model or layout. */
} gauge_status;

/* For gauge_resume, where no clock ran while the power was off. */
#define GAUGE_UNKNOWN_TIME (-1.0f)

/* Forget everything. The first voltage gives the first estimate. */
void gauge_init(gauge_state *state);

/* Take a sample of the whole battery. Positive current charges it. NaN marks a missing value.
 * dt_s is the time since the last sample, and 0 for the first after gauge_init or gauge_resume. */
gauge_estimate gauge_update(gauge_state *state, float dt_s, float current_a, float voltage_v,
                            float temperature_c);

/* Write the checksum. Call it just before storing the state. Updates may go on afterwards. */
void gauge_seal(gauge_state *state);

/* Check a state that was read back, off_s seconds after its last sample. */
gauge_status gauge_resume(gauge_state *state, float off_s);

#ifdef __cplusplus
}
#endif

#endif
