/* The wire format and the hard limits. docs/protocol.md is the reference. */
#pragma once

#include <stdint.h>

#include "clock.h"

#define PROTOCOL_VERSION 1

/* With the last frame's journey and a resonator's 0.5 %, still off within 50 ms of a dead host. */
#define MAX_LEASE_TICKS TICKS_FROM_MS(45)
/* These two bound what a host gone wrong can do. A sound one keeps well inside them. */
#define MAX_BURST_TICKS TICKS_FROM_MS(1200)
#define MIN_REST_TICKS TICKS_FROM_MS(150)
/* A start further off than this is a confused clock, not a plan. */
#define MAX_AHEAD_TICKS TICKS_FROM_MS(2000)
#define MIN_DECIHZ 200
#define MAX_DECIHZ 1200
#define MAX_RAMP_MS 1000

enum kind {
    KIND_HELLO = 0x01,
    KIND_PING = 0x02,
    KIND_BURST = 0x03,
    KIND_LEASE = 0x04,
    KIND_STOP = 0x05,
    KIND_RAMPED_BURST = 0x06,
    KIND_CAN_RAMP = 0x07,
    KIND_WELCOME = 0x81,
    KIND_ACK = 0x82,
    KIND_REPORT = 0x83,
};

enum reason {
    ACCEPTED,
    REFUSED_NO_SESSION,
    REFUSED_OUT_OF_ORDER,
    REFUSED_MALFORMED,
    REFUSED_EMERGENCY_STOP,
    REFUSED_LATE,
    REFUSED_TOO_FAR_AHEAD,
    REFUSED_BUSY,
    REFUSED_BAD_DURATION,
    REFUSED_REST_TOO_SHORT,
    REFUSED_BAD_WAVEFORM,
};

enum event { EVENT_STARTED = 1, EVENT_STOPPED, EVENT_NEVER_STARTED, EVENT_PRESSED, EVENT_RELEASED };

enum cause { CAUSE_SCHEDULE, CAUSE_STOP_NOW, CAUSE_LEASE, CAUSE_EMERGENCY_STOP, CAUSE_NEW_SESSION };

/* The AVR is little-endian and pads nothing, so these structs are the bytes on the wire. */

struct header {
    uint8_t kind;
    uint32_t session;
    uint32_t sequence;
};

struct burst {
    uint32_t id;
    ticks_t start_ticks, stop_ticks;
    uint16_t start_decihz, end_decihz;
    uint8_t amplitude_percent;
    uint16_t ramp_ms; /* A plain BURST ends before this field. */
};

struct welcome {
    uint8_t version;
    uint32_t session;
    uint16_t tick_hz;
    uint16_t max_lease_ticks, max_burst_ticks, min_rest_ticks, max_ahead_ticks;
    uint16_t min_decihz, max_decihz;
    uint8_t reset_cause;
    uint8_t emergency_stop;
};

struct ack {
    uint8_t reason;
    ticks_t now_ticks;
};

struct report {
    uint8_t event;
    uint8_t cause;
    uint32_t burst_id;
    ticks_t at_ticks;
};

struct command {
    struct header header;
    union {
        uint8_t version;
        uint32_t reports_heard;
        struct burst burst;
        ticks_t until_ticks;
    };
};
