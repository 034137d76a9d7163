/*
 * Vibrator firmware for an ATmega328P at 16 MHz.
 *
 * Interrupts only count ticks and move bytes. Every decision is made in the loop below, so none can race
 * another, and nothing in the loop waits. If it or the clock stops, the watchdog resets the chip, the pins
 * float, and the board's pull-downs disable the bridge.
 */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "bridge.h"
#include "burst.h"
#include "clock.h"
#include "commands.h"
#include "uart.h"

static void sleep_unless_work_waits(ticks_t handled)
{
    cli();
    if (clock_now() == handled && !uart_readable()) {
        sei(); /* Takes effect after the next instruction, so no interrupt can slip in before the sleep. */
        sleep_cpu();
    }
    sei();
}

int main(void)
{
    bridge_init();
    commands_init(MCUSR);
    MCUSR = 0;
    wdt_enable(WDTO_15MS);
    clock_init();
    uart_init();
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    ticks_t handled = clock_now() - 1;
    sei();

    for (;;) {
        ticks_t now = clock_now();
        if (now != handled) {
            burst_tick(now, now - handled);
            handled = now;
            wdt_reset(); /* Only here: the watchdog vouches that deadlines are being checked. */
        }
        if (uart_readable())
            commands_poll(now);
        sleep_unless_work_waits(handled);
    }
}
