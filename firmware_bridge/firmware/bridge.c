#include "bridge.h"

#include <avr/io.h>
#include <avr/pgmspace.h>

#define IN1 _BV(PB1)       /* D9, OC1A */
#define IN2 _BV(PB2)       /* D10, OC1B */
#define DRIVE _BV(PD7)     /* D7 */
#define BRAKE _BV(PD4)     /* D4 */
#define EMERGENCY _BV(PD2) /* D2 */

#define PWM_CYCLES 800 /* 20 kHz: above hearing, and within reach of a slow power bridge. */
/* Fast PWM up to ICR1, with neither pin connected and the timer stopped. */
#define PWM_OFF _BV(WGM11)
#define PWM_STOPPED (_BV(WGM13) | _BV(WGM12))
#define STEP_PER_DECIHZ ((int32_t)(4294967296.0 / 10 / TICK_HZ + 0.5))

/* 255 sin(pi (i + 0.5) / 64) */
static const uint8_t HALF_SINE[64] PROGMEM = {
      6,  19,  31,  44,  56,  68,  80,  92, 103, 115, 126, 136, 147, 157, 167, 176,
    185, 193, 201, 208, 215, 222, 228, 233, 238, 242, 246, 249, 251, 253, 254, 255,
    255, 254, 253, 251, 249, 246, 242, 238, 233, 228, 222, 215, 208, 201, 193, 185,
    176, 167, 157, 147, 136, 126, 115, 103,  92,  80,  68,  56,  44,  31,  19,   6,
};

static uint32_t phase; /* A full turn is 2^32. */
static int32_t phase_step, sweep_step;
static uint32_t level, full_level, ramp_step; /* The amplitude, in 1/65536 of a percent. */

void bridge_init(void)
{
    PORTB &= ~(IN1 | IN2);
    PORTD = (PORTD & ~(DRIVE | BRAKE)) | EMERGENCY; /* The pull-up makes a broken wire read as pressed. */
    DDRB |= IN1 | IN2;
    DDRD |= DRIVE | BRAKE;
    TCCR1A = PWM_OFF;
    TCCR1B = PWM_STOPPED;
    ICR1 = PWM_CYCLES - 1; /* Writable only once the mode is set. */
    TCNT1 = 0;             /* A bootloader may have left it beyond the top. */
}

void bridge_prepare(const struct burst *burst)
{
    phase = 0;
    phase_step = burst->start_decihz * STEP_PER_DECIHZ;
    int32_t duration_ticks = ahead(burst->stop_ticks, burst->start_ticks);
    sweep_step = (burst->end_decihz * STEP_PER_DECIHZ - phase_step) / duration_ticks;
    full_level = (uint32_t)burst->amplitude_percent << 16;
    level = burst->ramp_ms ? 0 : full_level;
    ramp_step = burst->ramp_ms ? full_level / TICKS_FROM_MS(burst->ramp_ms) : 0;
}

void bridge_drive(void)
{
    PORTD = (PORTD & ~BRAKE) | DRIVE;
    TCCR1B = PWM_STOPPED | _BV(CS10);
    bridge_play(0);
}

void bridge_play(uint8_t elapsed_ticks)
{
    for (; elapsed_ticks > 0; elapsed_ticks--) {
        phase += phase_step;
        phase_step += sweep_step;
        level += ramp_step;
    }
    if (level > full_level)
        level = full_level;
    uint8_t angle = phase >> 25;
    uint32_t sine = pgm_read_byte(&HALF_SINE[angle % 64]);
    uint16_t duty_cycles = (uint16_t)(sine * (uint16_t)(level >> 8) >> 8) / 32; /* At most 796. */
    /* One leg switches while the other stays low, so the coil's current decays slowly between pulses. */
    if (angle < 64) {
        OCR1A = duty_cycles;
        TCCR1A = PWM_OFF | _BV(COM1A1);
        PORTB &= ~IN2;
    } else {
        OCR1B = duty_cycles;
        TCCR1A = PWM_OFF | _BV(COM1B1);
        PORTB &= ~IN1;
    }
}

void bridge_brake(void)
{
    TCCR1A = PWM_OFF;
    PORTB &= ~(IN1 | IN2);
    PORTD = (PORTD & ~DRIVE) | BRAKE; /* Both legs low on an enabled bridge short the coil. */
    TCCR1B = PWM_STOPPED;
}

void bridge_release(void)
{
    PORTD &= ~BRAKE;
}

bool bridge_emergency_loop_open(void)
{
    return PIND & EMERGENCY;
}
