#include "commands.h"

#include <stddef.h>

#include "burst.h"
#include "frame.h"
#include "reports.h"

static uint8_t reset_cause;
static uint32_t session; /* Zero: there is none. */
static uint32_t session_nonce, newest_sequence;

void commands_init(uint8_t reset_flags)
{
    reset_cause = reset_flags;
}

static void greet(uint32_t nonce, bool same_version, ticks_t now)
{
    /* A repeated greeting must not reopen the sequence numbers already used. */
    if (!same_version || !session || nonce != session_nonce) {
        burst_stop(CAUSE_NEW_SESSION, now);
        /* With the time mixed in, replaying an old greeting does not revive that session's frames. */
        session = same_version ? (nonce + now) << 1 | 1 : 0;
        session_nonce = nonce;
        newest_sequence = 0;
        reports_begin(session);
    }
    struct welcome welcome = {
        .version = PROTOCOL_VERSION,
        .session = session,
        .tick_hz = TICK_HZ,
        .max_lease_ticks = MAX_LEASE_TICKS,
        .max_burst_ticks = MAX_BURST_TICKS,
        .min_rest_ticks = MIN_REST_TICKS,
        .max_ahead_ticks = MAX_AHEAD_TICKS,
        .min_decihz = MIN_DECIHZ,
        .max_decihz = MAX_DECIHZ,
        .reset_cause = reset_cause,
        .emergency_stop = burst_emergency_stop(),
    };
    frame_send((struct header){KIND_WELCOME, nonce, 0}, &welcome, sizeof welcome);
}

static enum reason obey(const struct command *command, uint8_t size, ticks_t now)
{
    const struct header *header = &command->header;
    if (header->kind == KIND_STOP)
        burst_stop(CAUSE_STOP_NOW, now); /* Whoever sent it, and whenever. */
    if (!session || header->session != session)
        return REFUSED_NO_SESSION;
    if (ahead(header->sequence, newest_sequence) <= 0)
        return REFUSED_OUT_OF_ORDER;
    newest_sequence = header->sequence;

    if (header->kind == KIND_STOP)
        return ACCEPTED;
    if (header->kind == KIND_PING && size == sizeof command->reports_heard)
        return ACCEPTED;
    if (header->kind == KIND_CAN_RAMP && size == 0)
        return ACCEPTED;
    if (header->kind == KIND_RAMPED_BURST && size == sizeof command->burst)
        return burst_schedule(&command->burst, now);
    if (header->kind == KIND_BURST && size == offsetof(struct burst, ramp_ms)) {
        struct burst plain = command->burst;
        plain.ramp_ms = 0;
        return burst_schedule(&plain, now);
    }
    if (header->kind == KIND_LEASE && size == sizeof command->until_ticks)
        return burst_renew(command->until_ticks, now);
    return REFUSED_MALFORMED;
}

void commands_poll(ticks_t now)
{
    uint8_t size;
    const struct command *command = frame_receive(&size);
    /* Answering its own kinds would let a shorted line echo for ever. */
    if (!command || command->header.kind >= KIND_WELCOME)
        return;
    struct header header = command->header;
    if (header.kind == KIND_HELLO) {
        greet(header.session, size == sizeof command->version && command->version == PROTOCOL_VERSION, now);
        return;
    }
    struct ack ack = {obey(command, size, now), now};
    frame_send((struct header){KIND_ACK, header.session, header.sequence}, &ack, sizeof ack);
    if (header.kind == KIND_PING && ack.reason == ACCEPTED)
        reports_repeat(command->reports_heard);
}
