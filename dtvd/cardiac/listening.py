"""Follows AC during vibration mode, on the beats whose burst is held back until after it.

R-AC can move by 100 ms at a steady rate while a person recovers from effort, so the rate alone does not
tell when a calibration has gone stale.
"""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvd.cardiac.ensemble import LEAD_MS, Ensemble, valve_envelope
from dtvd.cardiac.samples import Samples

PATTERN_MS = (-45, 45)  # around AC: the hush before the sound, and its peak
REACH_MS = 45  # the largest drift that can be measured; beyond it, AC is simply not found
SETTLE_MS = 10  # at either end, for the filter
BEATS = 5  # one beat's envelope is too noisy; more would lag behind the drift
LEAST_LIKENESS = 0.6  # correlation with the calibration's envelope


class AcListener:
    def __init__(self, ensemble: Ensemble, r_ac_ms: int) -> None:
        pattern = ensemble.envelope[LEAD_MS + r_ac_ms + PATTERN_MS[0] : LEAD_MS + r_ac_ms + PATTERN_MS[1]]
        self._pattern = (pattern - pattern.mean()) / np.linalg.norm(pattern - pattern.mean())
        self._heard: deque[Samples] = deque(maxlen=BEATS)
        margin_ms = REACH_MS + SETTLE_MS
        # When, after R, the chest must be quiet.
        self.span_ms = (
            r_ac_ms + PATTERN_MS[0] - margin_ms,
            r_ac_ms + PATTERN_MS[0] + len(pattern) + margin_ms,
        )

    @property
    def ready(self) -> bool:
        return len(self._heard) == BEATS

    def hear(self, scg: Samples | None) -> None:
        """Take one beat's `span_ms`, or None if it was missing."""
        length = self.span_ms[1] - self.span_ms[0]
        envelope = np.zeros(length) if scg is None else valve_envelope(scg)
        self._heard.append(envelope[SETTLE_MS:-SETTLE_MS])

    def drift_ms(self) -> int | None:
        """How much later than in the calibration AC comes now, or None if it is not to be found."""
        shifts = sliding_window_view(np.median(self._heard, axis=0), len(self._pattern))
        match = shifts @ self._pattern
        best = int(match.argmax())
        size = np.linalg.norm(shifts[best] - shifts[best].mean())
        return best - REACH_MS if size > 0 and match[best] >= LEAST_LIKENESS * size else None
