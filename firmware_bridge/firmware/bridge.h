/* The pins: the H-bridge, which plays a sine by PWM, and the emergency-stop loop. */
#pragma once

#include "protocol.h"

void bridge_init(void);
/* Does the slow arithmetic for a burst ahead of its start. Only while the drive is off. */
void bridge_prepare(const struct burst *burst);
void bridge_drive(void);
void bridge_play(uint8_t elapsed_ticks);
void bridge_brake(void);
void bridge_release(void);
bool bridge_emergency_loop_open(void);
