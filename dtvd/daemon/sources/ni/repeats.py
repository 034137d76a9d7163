"""Finds a module that accepts 1 kHz but converts more slowly, and repeats each conversion.

The NI 9219 and other slow C Series modules do this, and the driver still reports 1 kHz. A converter's noise
makes nearly every conversion differ from the last, so such a signal changes at a steady, longer interval.
A flat or clipped signal does not change at all, and a quiet one changes at irregular intervals.
"""

import numpy as np

from dtvd.cardiac.samples import RATE_HZ, Samples

__all__ = ["WATCHED_SAMPLES", "conversion_rate_hz"]

WATCHED_SAMPLES = 3 * RATE_HZ  # six conversions of the NI 9219 at its slowest
_FEWEST_INTERVALS = 4


def conversion_rate_hz(signal: Samples) -> float | None:
    """The rate at which the signal is really converted, if its samples are repeats."""
    intervals = np.diff(np.flatnonzero(np.diff(signal)))
    if len(intervals) < _FEWEST_INTERVALS or intervals.min() == 1:
        return None
    steady = intervals[intervals <= intervals.min() + 1]  # the two clocks need not divide evenly
    return RATE_HZ / float(steady.mean()) if 2 * len(steady) > len(intervals) else None
