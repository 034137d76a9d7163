/* Byte stuffing and the CRC. */
#pragma once

#include "protocol.h"

/* Reads a bounded number of bytes. Returns an intact command, valid until the next call, or NULL. */
const struct command *frame_receive(uint8_t *payload_size);

/* Sends the whole frame or, if the line is backed up, none of it. */
void frame_send(struct header header, const void *payload, uint8_t payload_size);
