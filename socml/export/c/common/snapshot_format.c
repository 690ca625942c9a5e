/* The bytes of a snapshot. `fields`, in gauge_fitted.h, gives each field's place, size and valid range.
 *
 * All numbers are little-endian, whatever the processor. Most are IEEE 754 numbers of half precision.
 *
 * Python: socml/_persistence/snapshot.py
 */

#define HALF_SIGN 0x8000u
/* A half has 13 fewer bits in its fraction than a float, and the bias of its exponent is 112 less. */
#define HALF_SHIFT 13
#define HALF_REBIAS (112u << 10)
#define HALF_MIN_NORMAL_BITS 0x0400u
#define HALF_MIN_NORMAL 0x1p-14f
#define HALF_SUBNORMAL_UNIT 0x1p-24f

/* Reading a value outside its field's range clears `is_valid`. */
typedef struct {
    const uint8_t *bytes;
    bool is_valid;
} Reader;

typedef union {
    float value;
    uint32_t bits;
} Single;

static uint32_t get_word(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static void put_word(uint8_t *bytes, uint32_t word)
{
    for (int k = 0; k < 4; k++) {
        bytes[k] = (uint8_t)(word >> 8 * k);
    }
}

/* Write number k of a field, rounded and brought into the field's range. */
static void put(uint8_t *bytes, int name, int k, float value)
{
    const Field *field = &fields[name];
    bytes += field->first + k * field->size;
    value = value > field->high ? field->high : value < field->low ? field->low : value;
    if (field->size == sizeof(float)) {
        put_word(bytes, (Single){value + 0.0f}.bits);
        return;
    }
    const Single size = {fabsf(value)};
    uint32_t half = size.value < HALF_MIN_NORMAL
                        ? (uint32_t)(size.value / HALF_SUBNORMAL_UNIT + 0.5f)
                        : ((size.bits + (1u << (HALF_SHIFT - 1))) >> HALF_SHIFT) - HALF_REBIAS;
    half |= value < 0.0f && half ? HALF_SIGN : 0u;
    bytes[0] = (uint8_t)half;
    bytes[1] = (uint8_t)(half >> 8);
}

/* Read number k of a field. A half that is infinite or NaN reads as too large for any field. */
static float get(Reader *reader, int name, int k)
{
    const Field *field = &fields[name];
    const uint8_t *bytes = reader->bytes + field->first + k * field->size;
    float value;
    if (field->size == sizeof(float)) {
        value = (Single){.bits = get_word(bytes)}.value;
    } else {
        const uint32_t half = bytes[0] | (uint32_t)bytes[1] << 8, size = half & ~HALF_SIGN;
        value = size < HALF_MIN_NORMAL_BITS ? (float)size * HALF_SUBNORMAL_UNIT
                                            : (Single){.bits = (size + HALF_REBIAS) << HALF_SHIFT}.value;
        value = half & HALF_SIGN ? -value : value;
    }
    if (value >= field->low && value <= field->high) {
        return value;
    }
    reader->is_valid = false;
    return 0.0f;
}
