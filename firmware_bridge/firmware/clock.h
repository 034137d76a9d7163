/* The device's clock: a 32-bit count of 100 us ticks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TICK_HZ 10000
#define TICKS_FROM_MS(ms) ((int32_t)(ms) * (TICK_HZ / 1000))

typedef uint32_t ticks_t;

void clock_init(void);
ticks_t clock_now(void);

/* Counters are compared through this alone, which is what makes rollover harmless. */
static inline int32_t ahead(uint32_t count, uint32_t of)
{
    return (int32_t)(count - of);
}

static inline bool reached(ticks_t deadline, ticks_t now)
{
    return ahead(deadline, now) <= 0;
}
