/* The session: which frames count, and the answer to each. */
#pragma once

#include "protocol.h"

void commands_init(uint8_t reset_flags);
/* Handles at most one command. */
void commands_poll(ticks_t now);
