"""The sample clock, and the buffer that makes a signal independent of how it is read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

__all__ = ["RATE_HZ", "Samples", "Signals", "Stream", "times_s"]

RATE_HZ = 1000

Samples = NDArray[np.float64]


class Signals(NamedTuple):
    """Simultaneous samples. Respiration has no unit: about -1 breathed out, +1 breathed in."""

    ecg_mv: Samples
    scg_m_s2: Samples
    respiration: Samples


def times_s(first_sample: int, n: int) -> Samples:
    return np.arange(first_sample, first_sample + n, dtype=np.float64) / RATE_HZ


class Stream:
    """Three endless channels, rendered in whole seconds and read in pieces of any size.

    `render` takes one second's sample times and returns a row per channel. It sees the same
    seconds whatever the reads are, so it may draw random numbers and keep state.
    """

    def __init__(self, render: Callable[[Samples], Samples]) -> None:
        self.samples_read = 0
        self._render = render
        self._unread = np.empty((len(Signals._fields), 0))

    def read(self, n: int) -> Samples:
        if n < 0:
            raise ValueError(f"cannot read {n} samples")
        block = np.empty((len(self._unread), n))
        filled = 0
        while filled < n:
            if not self._unread.size:
                self._unread = self._render(times_s(self.samples_read + filled, RATE_HZ))
            count = min(n - filled, self._unread.shape[1])
            block[:, filled : filled + count] = self._unread[:, :count]
            self._unread = self._unread[:, count:]
            filled += count
        self.samples_read += n
        return block
