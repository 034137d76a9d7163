"""How many samples to read at a time, and when to keep the cores awake.

A QRS cannot be seen before the read that holds it returns, so small reads give early stops. Each read also
costs CPU time, almost whatever its size, so they are small only while there is a burst to stop.
"""

import math
from typing import NamedTuple

from dtvd.cardiac.samples import RATE_HZ

__all__ = ["Urgency"]

IDLE_SAMPLES, BETWEEN_BURSTS_SAMPLES = 50, 20
LEAD_S = 0.03  # before a burst starts, its lease is renewed and the cores are woken
NEAR_QRS_S = 0.08  # before a burst's planned stop: a normal beat that comes early falls in this stretch


class Urgency(NamedTuple):
    """Whether a treatment runs, and the planned edges of its open burst, if it has one."""

    treating: bool = False
    start_host_s: float = math.inf
    stop_host_s: float = math.inf

    def is_urgent(self, now_host_s: float) -> bool:
        return now_host_s >= self.start_host_s - LEAD_S

    def samples_to_read(self, now_host_s: float) -> int:
        """The argument for `Source.read`, where 0 asks for the source's own block."""
        if not self.treating:
            return IDLE_SAMPLES
        if now_host_s < self.start_host_s:
            # Ever smaller, so that several reads renew the lease in time for the start.
            return int(min(BETWEEN_BURSTS_SAMPLES, (self.start_host_s - now_host_s) * RATE_HZ / 3))
        return 1 if now_host_s >= self.stop_host_s - NEAR_QRS_S else 0
