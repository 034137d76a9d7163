"""The SCG, with a record of when the vibrator shook it. Timing can reach the SCG only through `quiet`."""

import math
from collections import deque

import numpy as np

from dtvd.cardiac.samples import LARGEST_VALUE, History, Samples

RING_DOWN_MS = 20  # after the vibrator is still, the tissue and the sensor ring for about one more period


class Chest:
    def __init__(self, settle_ms: int) -> None:
        """`settle_ms` runs from the drive's planned or commanded stop to a still vibrator."""
        self._scg = History(fill=math.nan)
        self._settle_ms = settle_ms + RING_DOWN_MS
        self._shaken: deque[tuple[int, int]] = deque(maxlen=32)  # more bursts than the history can hold

    def feed(self, block: Samples) -> None:
        self._scg.append(block)

    def shake(self, start_sample: int, stop_sample: int) -> None:
        """Note a planned burst."""
        self._shaken.append((start_sample, stop_sample + self._settle_ms))

    def cut_short(self, stop_sample: int) -> None:
        """Note that the last burst was told to stop early."""
        start, end = self._shaken.pop()
        self._shaken.append((start, min(end, stop_sample + self._settle_ms)))

    def bursts_since(self, sample: int) -> int:
        return sum(sample <= begin < end - self._settle_ms for begin, end in self._shaken)

    def is_shaken(self, start: int, stop: int) -> bool:
        return any(begin < stop and start < end for begin, end in self._shaken)

    def quiet(self, start: int, stop: int) -> Samples | None:
        """A copy of these samples, or None if any of them is shaken or missing."""
        return None if self.is_shaken(start, stop) else self.felt(start, stop)

    def felt(self, start: int, stop: int) -> Samples | None:
        """The same, shaken or not. For the witness alone."""
        window = self._scg.window(start, stop)
        return window.copy() if (np.abs(window) < LARGEST_VALUE).all() else None
