/* Runs an export for socml's own checks: samples from standard input, estimates to standard output.
 *
 * Given a file, it resumes the state in it if there is one, and stores the state there at the end.
 */
#include <stdio.h>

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
} Sample;

static gauge_state state;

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
        const gauge_estimate estimate =
            gauge_update(&state, one.dt_s, one.current_a, one.voltage_v, one.temperature_c);
        fwrite(&estimate, sizeof estimate, 1, stdout);
    }
    if (argc > 1) {
        gauge_seal(&state);
        stored = fopen(argv[1], "wb");
        return !stored || fwrite(&state, sizeof state, 1, stored) != 1 || fclose(stored);
    }
    return 0;
}
