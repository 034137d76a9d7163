#include "clock.h"

#include <avr/interrupt.h>
#include <util/atomic.h>

/* Rollover comes 2 s after every boot, so a mistake about it cannot hide for the five days it would take. */
static volatile ticks_t ticks = (ticks_t)-TICKS_FROM_MS(2000);

ISR(TIMER2_COMPA_vect)
{
    ticks++;
}

void clock_init(void)
{
    TCCR2A = _BV(WGM21); /* Clear on match. */
    TCCR2B = _BV(CS21);  /* F_CPU / 8. */
    OCR2A = F_CPU / 8 / TICK_HZ - 1;
    TIMSK2 = _BV(OCIE2A);
}

ticks_t clock_now(void)
{
    ticks_t now;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        now = ticks;
    }
    return now;
}
