/* Tells the host what happened, and keeps the last few reports in case the line loses one. */
#pragma once

#include "protocol.h"

void reports_begin(uint32_t session);
void report(enum event event, enum cause cause, uint32_t burst_id, ticks_t now);
/* Sends a report again, if it exists and is still kept. */
void reports_repeat(uint32_t number);
