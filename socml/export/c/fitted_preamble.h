#include <math.h>
#include <stdbool.h>
#include <stdint.h>

/* This keeps a compiler quiet about the tables when the header is compiled alone. */
#ifdef __GNUC__
#define TABLE static const __attribute__((unused))
#else
#define TABLE static const
#endif

/* The value at an SOC knot and a temperature knot is minimum + unit * entry(first + knot * per_knot +
 * knot_c * per_knot_c). A stride is 0 if the column is constant along that axis. */
typedef struct {
    float minimum;
    float unit;
    int32_t first;
    int16_t per_knot;
    int16_t per_knot_c;
} Column;

/* A field of a snapshot: its first byte, the bytes of each of its numbers, and their valid range. */
typedef struct {
    uint16_t first;
    uint16_t size;
    float low;
    float high;
} Field;
