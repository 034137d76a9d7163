"""How many samples to read at a time.

A QRS cannot be seen before the read that holds it returns, so small reads give early stops. Each read also
costs CPU time, so they are small only while there is a burst to stop.
"""

import math
from typing import NamedTuple

from dtvd.cardiac.samples import RATE_HZ

__all__ = ["NEAR_QRS_S", "Urgency"]

RELAXED_SAMPLES = 20
NEAR_QRS_S = 0.15  # before a burst's planned stop: a normal beat that comes early falls in this stretch


class Urgency(NamedTuple):
    """From when on a burst may have to be stopped, and from when on a QRS is likely. By default, never."""

    from_host_s: float = math.inf
    near_qrs_host_s: float = math.inf

    def samples_to_read(self, now_host_s: float) -> int:
        """The argument for `Source.read`, where 0 asks for the source's own block."""
        if now_host_s + RELAXED_SAMPLES / RATE_HZ < self.from_host_s:
            return RELAXED_SAMPLES
        return 1 if now_host_s >= self.near_qrs_host_s else 0
