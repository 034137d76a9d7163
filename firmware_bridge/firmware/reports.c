#include "reports.h"

#include "frame.h"

#define KEPT 8

static struct report kept[KEPT];
static uint32_t current_session, count;

void reports_begin(uint32_t session)
{
    current_session = session;
    count = 0;
}

void report(enum event event, enum cause cause, uint32_t burst_id, ticks_t now)
{
    kept[count % KEPT] = (struct report){event, cause, burst_id, now};
    reports_repeat(count++);
}

void reports_repeat(uint32_t number)
{
    int32_t age = ahead(count, number);
    if (current_session && age > 0 && age <= KEPT)
        frame_send((struct header){KIND_REPORT, current_session, number}, &kept[number % KEPT], sizeof *kept);
}
