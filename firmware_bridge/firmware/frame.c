#include "frame.h"

#include <stddef.h>
#include <util/crc16.h>

#include "uart.h"

#define FLAG 0x7E
#define ESCAPE 0x7D
#define ESCAPE_MASK 0x20
#define CRC_START 0xFFFF
#define CRC_SIZE 2
/* About one tick's work, so that a flood cannot hold up an edge. */
#define BYTES_PER_CALL 16

static union {
    struct command command;
    uint8_t bytes[sizeof(struct command) + CRC_SIZE];
} body;
static uint8_t size;
static uint16_t running_crc = CRC_START;
static bool escaped, damaged;

static void take(uint8_t byte)
{
    if (escaped) {
        byte ^= ESCAPE_MASK;
        damaged |= byte != FLAG && byte != ESCAPE;
        escaped = false;
    } else if (byte == ESCAPE) {
        escaped = true;
        return;
    }
    if (size == sizeof body.bytes) {
        damaged = true;
        return;
    }
    body.bytes[size++] = byte;
    running_crc = _crc_xmodem_update(running_crc, byte);
}

const struct command *frame_receive(uint8_t *payload_size)
{
    for (uint8_t count = 0; count < BYTES_PER_CALL && uart_readable(); count++) {
        uint8_t byte = uart_read();
        if (byte != FLAG) {
            take(byte);
            continue;
        }
        /* A message followed by its own CRC sums to zero. */
        bool intact = !damaged && !escaped && running_crc == 0 && size >= sizeof(struct header) + CRC_SIZE;
        *payload_size = size - sizeof(struct header) - CRC_SIZE;
        size = 0;
        running_crc = CRC_START;
        escaped = damaged = false;
        if (intact)
            return &body.command;
    }
    return NULL;
}

static uint16_t send_stuffed(const void *data, uint8_t count, uint16_t crc)
{
    for (const uint8_t *next = data; count > 0; count--) {
        uint8_t byte = *next++;
        crc = _crc_xmodem_update(crc, byte);
        if (byte == FLAG || byte == ESCAPE) {
            uart_write(ESCAPE);
            byte ^= ESCAPE_MASK;
        }
        uart_write(byte);
    }
    return crc;
}

void frame_send(struct header header, const void *payload, uint8_t payload_size)
{
    if (uart_room() < 2 * (sizeof header + payload_size + CRC_SIZE) + 2)
        return;
    uart_write(FLAG);
    uint16_t crc = send_stuffed(&header, sizeof header, CRC_START);
    crc = send_stuffed(payload, payload_size, crc);
    const uint8_t big_endian_crc[CRC_SIZE] = {crc >> 8, crc};
    send_stuffed(big_endian_crc, CRC_SIZE, crc);
    uart_write(FLAG);
    uart_flush();
}
