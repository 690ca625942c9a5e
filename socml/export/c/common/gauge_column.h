/* How a table over SOC and temperature is stored. */
#ifndef GAUGE_COLUMN_H
#define GAUGE_COLUMN_H

#include <stdint.h>

/* The value at an SOC knot and a temperature knot is minimum + unit * entry(first + knot * per_knot +
 * knot_c * per_knot_c). A stride is 0 if the column is constant along that axis. */
typedef struct {
    float minimum;
    float unit;
    int32_t first;
    int16_t per_knot;
    int16_t per_knot_c;
} Column;

#endif
