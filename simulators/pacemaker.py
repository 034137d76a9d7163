"""A pacemaker's pulses, as they reach the converter."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulators.stream import Samples

__all__ = ["Spike", "draw_spikes"]

_RECHARGE_S = 0.008  # time constant with which the output capacitor takes the pulse's charge back
_LENGTH_S = 0.08  # by then the recharge, and the ringing of a 40 Hz amplifier, are over
_FINE_S = np.arange(0, _LENGTH_S, 0.00005)  # an eighth of the narrowest pulse


class Spike(NamedTuple):
    start_s: float
    height_mv: float  # of its peak, after the amplifier
    width_ms: float
    amplifier_hz: float | None


def draw_spikes(spikes: list[Spike], at_s: Samples) -> Samples:
    """The spikes' sum at the sample times. Spikes that end by then are taken off the list.

    Without an amplifier's filter, a pulse narrower than the sample period may fall between two samples.
    Only its recharge tail then shows.
    """
    total = np.zeros(len(at_s))
    for spike in spikes:
        shape = _shape(spike.width_ms, spike.amplifier_hz)
        total += spike.height_mv * np.interp(at_s - spike.start_s, _FINE_S, shape, left=0, right=0)
    spikes[:] = [spike for spike in spikes if spike.start_s + _LENGTH_S > at_s[-1]]
    return total


@lru_cache(maxsize=16)
def _shape(width_ms: float, amplifier_hz: float | None) -> Samples:
    """A rectangular pulse and a tail of equal and opposite area, scaled to a peak of 1."""
    width_s = width_ms / 1000
    tail = -width_s / _RECHARGE_S * np.exp((width_s - _FINE_S) / _RECHARGE_S)
    shape: Samples = np.where(width_s > _FINE_S, 1.0, tail)
    if amplifier_hz is not None:  # the impulse response of a second-order Butterworth low-pass filter
        radians = math.tau * amplifier_hz / math.sqrt(2) * _FINE_S
        shape = np.convolve(shape, np.exp(-radians) * np.sin(radians))[: len(_FINE_S)]
    return shape / float(shape.max())
