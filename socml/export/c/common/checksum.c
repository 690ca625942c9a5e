/* The CRC-32 of zlib and Ethernet, four bits at a time.
 *
 * To use a hardware unit, compile with -DGAUGE_CRC32=your_function and link that function.
 */

#ifdef GAUGE_CRC32
uint32_t GAUGE_CRC32(const uint8_t *bytes, size_t size);
#else
#define GAUGE_CRC32 crc32_by_table

static uint32_t crc32_by_table(const uint8_t *bytes, size_t size)
{
    static const uint32_t of_four_bits[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    uint32_t crc = UINT32_MAX;
    for (size_t k = 0; k < size; k++) {
        crc ^= bytes[k];
        crc = (crc >> 4) ^ of_four_bits[crc & 0xFu];
        crc = (crc >> 4) ^ of_four_bits[crc & 0xFu];
    }
    return ~crc;
}
#endif
