#include "burst.h"

#include "bridge.h"
#include "reports.h"

/* Two periods at the lowest frequency. */
#define BRAKE_TICKS TICKS_FROM_MS(100)
/* A press counts at once. A release must outlast the contact's bounce. */
#define RELEASE_TICKS TICKS_FROM_MS(50)

/* Its flag is cleared on expiry, so that an old deadline cannot come round again after rollover. */
struct timer {
    bool running;
    ticks_t until;
};

static enum { IDLE, ARMED, DRIVING } state;
static struct burst plan;
static struct timer lease, rest, brake, emergency_stop;

static void run_until(struct timer *timer, ticks_t until)
{
    *timer = (struct timer){true, until};
}

static bool expire(struct timer *timer, ticks_t now)
{
    if (!timer->running || !reached(timer->until, now))
        return false;
    timer->running = false;
    return true;
}

static void finish(enum cause cause, ticks_t now)
{
    if (state == DRIVING) {
        bridge_brake();
        run_until(&brake, now + BRAKE_TICKS);
        run_until(&rest, now + MIN_REST_TICKS);
        report(EVENT_STOPPED, cause, plan.id, now);
    } else if (state == ARMED) {
        report(EVENT_NEVER_STARTED, cause, plan.id, now);
    }
    state = IDLE;
}

static void watch_emergency_stop(ticks_t now)
{
    if (bridge_emergency_loop_open()) {
        burst_stop(CAUSE_EMERGENCY_STOP, now);
        if (!emergency_stop.running)
            report(EVENT_PRESSED, CAUSE_EMERGENCY_STOP, 0, now);
        run_until(&emergency_stop, now + RELEASE_TICKS);
    } else if (expire(&emergency_stop, now)) {
        report(EVENT_RELEASED, CAUSE_EMERGENCY_STOP, 0, now);
    }
}

void burst_tick(ticks_t now, uint8_t elapsed_ticks)
{
    watch_emergency_stop(now);
    expire(&lease, now);
    expire(&rest, now);
    if (expire(&brake, now))
        bridge_release();

    if (state == IDLE || !reached(plan.start_ticks, now))
        return;
    if (reached(plan.stop_ticks, now)) {
        finish(CAUSE_SCHEDULE, now);
    } else if (!lease.running) {
        finish(CAUSE_LEASE, now);
    } else if (state == DRIVING) {
        bridge_play(elapsed_ticks);
    } else {
        state = DRIVING;
        bridge_drive();
        report(EVENT_STARTED, CAUSE_SCHEDULE, plan.id, now);
    }
}

static bool playable(uint16_t decihz)
{
    return decihz >= MIN_DECIHZ && decihz <= MAX_DECIHZ;
}

enum reason burst_schedule(const struct burst *burst, ticks_t now)
{
    int32_t duration_ticks = ahead(burst->stop_ticks, burst->start_ticks);
    if (emergency_stop.running)
        return REFUSED_EMERGENCY_STOP;
    if (state != IDLE)
        return REFUSED_BUSY;
    if (reached(burst->start_ticks, now))
        return REFUSED_LATE;
    if (ahead(burst->start_ticks, now) > MAX_AHEAD_TICKS)
        return REFUSED_TOO_FAR_AHEAD;
    if (duration_ticks <= 0 || duration_ticks > MAX_BURST_TICKS)
        return REFUSED_BAD_DURATION;
    if (rest.running && !reached(rest.until, burst->start_ticks))
        return REFUSED_REST_TOO_SHORT;
    if (!playable(burst->start_decihz) || !playable(burst->end_decihz) || burst->amplitude_percent < 1 ||
        burst->amplitude_percent > 100 || burst->ramp_ms > MAX_RAMP_MS)
        return REFUSED_BAD_WAVEFORM;
    plan = *burst;
    bridge_prepare(&plan);
    state = ARMED;
    return ACCEPTED;
}

enum reason burst_renew(ticks_t until, ticks_t now)
{
    if (emergency_stop.running)
        return REFUSED_EMERGENCY_STOP;
    if (reached(until, now))
        return REFUSED_LATE;
    if (ahead(until, now) > MAX_LEASE_TICKS)
        return REFUSED_TOO_FAR_AHEAD;
    run_until(&lease, until);
    return ACCEPTED;
}

void burst_stop(enum cause cause, ticks_t now)
{
    finish(cause, now);
    lease.running = false;
}

bool burst_emergency_stop(void)
{
    return emergency_stop.running;
}
