/* Decides whether the drive is on. Nothing else switches the bridge. */
#pragma once

#include "protocol.h"

/* Call on every new tick, before any command that is handled at that tick. */
void burst_tick(ticks_t now, uint8_t elapsed_ticks);

enum reason burst_schedule(const struct burst *burst, ticks_t now);
enum reason burst_renew(ticks_t until, ticks_t now);
/* Ends or cancels the burst, and voids the lease. */
void burst_stop(enum cause cause, ticks_t now);
bool burst_emergency_stop(void);
