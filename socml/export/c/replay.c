/* Runs an export for socml's own checks: samples from standard input, estimates to standard output.
 *
 * Given a file, it resumes the state in it if there is one, and stores the state there at the end.
 */
#include <stdio.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "gauge.h"

typedef struct {
    float starts_run;
    float dt_s;
    float current_a;
    float voltage_v;
    float temperature_c;
    float min_cell_v;
    float max_cell_v;
    float power_cycle; /* Unless this is 0, the power was off for dt_s, and only a snapshot was kept. */
} Sample;

static gauge_state state;

static int cycle_power(float off_s)
{
    uint8_t bytes[GAUGE_SNAPSHOT_BYTES];
    gauge_save(&state, bytes);
    memset(&state, 0xA5, sizeof state);
    return gauge_load(&state, bytes, off_s) == GAUGE_RESUMED;
}

int main(int argc, char **argv)
{
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    FILE *stored = argc > 1 ? fopen(argv[1], "rb") : NULL;
    if (!stored) {
        gauge_init(&state);
    } else if (fread(&state, sizeof state, 1, stored) != 1 || fclose(stored) || gauge_resume(&state, 0.0f)) {
        return 1;
    }
    for (Sample one; fread(&one, sizeof one, 1, stdin) == 1;) {
        if (one.starts_run != 0.0f) {
            gauge_init(&state);
        }
        if (one.power_cycle != 0.0f && !cycle_power(one.dt_s)) {
            return 1;
        }
        const gauge_estimate estimate =
            gauge_update_with_cells(&state, one.power_cycle != 0.0f ? 0.0f : one.dt_s, one.current_a,
                                    one.voltage_v, one.temperature_c, one.min_cell_v, one.max_cell_v);
        fwrite(&estimate, sizeof estimate, 1, stdout);
    }
    if (argc > 1) {
        gauge_seal(&state);
        stored = fopen(argv[1], "wb");
        return !stored || fwrite(&state, sizeof state, 1, stored) != 1 || fclose(stored);
    }
    return 0;
}
