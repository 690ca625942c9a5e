/* Reads a log as CSV, from a file or standard input, and prints an estimate for each row.
 *
 * The first line names the columns: time (s), current (A), voltage (V) and optionally temperature (Celsius).
 * An empty field is a missing value. The log is one run of one battery.
 */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../gauge.h"

enum { TIME, CURRENT, VOLTAGE, TEMPERATURE, N_SIGNALS };
enum { ABSENT = -1, LONGEST_LINE = 8192, N_FIELDS = sizeof(gauge_estimate) / sizeof(float) };

#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

static const char *const names[N_SIGNALS] = {"time", "current", "voltage", "temperature"};

typedef struct {
    FILE *file;
    const char *path;
    long line_number;
    char line[LONGEST_LINE];
    int columns[N_SIGNALS];
} Reader;

static void fail(const Reader *reader, const char *subject, const char *problem)
{
    fprintf(stderr, "Error: %s, line %ld: %s %s\n", reader->path, reader->line_number, subject, problem);
    exit(EXIT_FAILURE);
}

/* Read the next line that is not blank, without its ending. Return whether there is one. */
static bool read_line(Reader *reader)
{
    while (fgets(reader->line, LONGEST_LINE, reader->file)) {
        reader->line_number++;
        if (!strchr(reader->line, '\n') && !feof(reader->file)) {
            fail(reader, "the line", "is too long, or is not text. Keep only the columns that are needed.");
        }
        reader->line[strcspn(reader->line, "\r\n")] = '\0';
        if (reader->line[0]) {
            return true;
        }
    }
    return false;
}

/* Cut the next field off a line. After the last, `rest` is NULL. */
static char *take_field(char **rest)
{
    char *field = *rest, *comma = strchr(field, ',');
    *rest = comma ? comma + 1 : NULL;
    if (comma) {
        *comma = '\0';
    }
    return field + strspn(field, " ");
}

static void read_header(Reader *reader)
{
    char *rest = read_line(reader) ? reader->line + strspn(reader->line, BYTE_ORDER_MARK) : NULL;
    for (int signal = 0; signal < N_SIGNALS; signal++) {
        reader->columns[signal] = ABSENT;
    }
    for (int column = 0; rest; column++) {
        const char *field = take_field(&rest);
        for (int signal = 0; signal < N_SIGNALS; signal++) {
            reader->columns[signal] = strcmp(field, names[signal]) ? reader->columns[signal] : column;
        }
    }
    for (int signal = 0; signal < TEMPERATURE; signal++) {
        if (reader->columns[signal] == ABSENT) {
            fail(reader, names[signal], "is missing. Name the columns time, current and voltage.");
        }
    }
}

static void parse_row(Reader *reader, double *values)
{
    char *rest = reader->line;
    for (int signal = 0; signal < N_SIGNALS; signal++) {
        values[signal] = (double)NAN;
    }
    for (int column = 0; rest; column++) {
        char *field = take_field(&rest), *end;
        for (int signal = 0; signal < N_SIGNALS; signal++) {
            if (reader->columns[signal] == column && field[0]) {
                values[signal] = strtod(field, &end);
                if (end[strspn(end, " ")]) {
                    fail(reader, names[signal], "is no number. Write plain s, A, V and degrees Celsius.");
                }
            }
        }
    }
}

static void print_estimate(double time_s, gauge_estimate estimate)
{
    float fields[N_FIELDS];
    memcpy(fields, &estimate, sizeof fields);
#ifdef GAUGE_STATUS_FIELD
    fields[GAUGE_STATUS_FIELD] = (float)estimate.status;
#endif
    printf("%.15g", time_s);
    for (int field = 0; field < N_FIELDS; field++) {
        printf(",%.7g", (double)fields[field]);
    }
    printf("\n");
}

int main(int argc, char **argv)
{
    static gauge_state state;
    static Reader reader;
    reader.path = argc > 1 ? argv[1] : "standard input";
    reader.file = argc > 1 ? fopen(argv[1], "r") : stdin;
    if (!reader.file) {
        perror(reader.path);
        return EXIT_FAILURE;
    }
    read_header(&reader);
    printf("time,%s\n", GAUGE_ESTIMATE_FIELDS);

    gauge_init(&state);
    /* A float cannot hold a long clock to the second, so the step is taken in double precision. */
    double last_s = (double)NAN, row[N_SIGNALS];
    while (read_line(&reader)) {
        parse_row(&reader, row);
        last_s = isnan(last_s) ? row[TIME] : last_s;
        if (row[TIME] < last_s) {
            fail(&reader, names[TIME], "falls. Sort the rows, and give each run a file of its own.");
        }
        const float dt_s = (float)(row[TIME] - last_s);
        last_s = isnan(row[TIME]) ? last_s : row[TIME];
        print_estimate(row[TIME], gauge_update(&state, dt_s, (float)row[CURRENT], (float)row[VOLTAGE],
                                               (float)row[TEMPERATURE]));
    }
    return EXIT_SUCCESS;
}
