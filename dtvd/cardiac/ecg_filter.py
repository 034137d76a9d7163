"""Causal filters that turn a raw ECG of any gain, offset and polarity into what the QRS stage looks at."""

import math

import numpy as np
from scipy import signal

from dtvd.cardiac.samples import LARGEST_VALUE, RATE_HZ, History, Samples

MAINS_HZ = (50.0, 60.0)
NOTCH_Q = 1.5  # wide, so that it settles within a burst's first period; each delays a QRS by only 2 ms
SLOPE_CUTOFF_HZ = 35.0  # keeps the QRS upstroke, drops most muscle noise
QUICK_CUTOFF_HZ, QUICK_NOTCH_Q = 100.0, 8.0  # 3 ms of delay in all, against 10 ms
QRS_BAND_HZ = (6.0, 26.0)  # above wander and most of P and T; the confirming step can afford the delay
ENERGY_TIME_CONSTANT_MS = 20.0  # twice over, it melts the strokes of one QRS into one hump


class _Stream:
    """An IIR filter that keeps its state, so that its output does not depend on the block size."""

    def __init__(self, numerator: Samples, denominator: Samples) -> None:
        self._numerator, self._denominator = numerator, denominator
        self._state = np.zeros(max(len(numerator), len(denominator)) - 1)

    def __call__(self, block: Samples) -> Samples:
        output, self._state = signal.lfilter(self._numerator, self._denominator, block, zi=self._state)
        return np.asarray(output)


def _smoothing(cutoff_hz: float, hums_hz: list[float], notch_q: float) -> tuple[Samples, Samples]:
    numerator, denominator = signal.butter(2, cutoff_hz, fs=RATE_HZ)
    for hum_hz in hums_hz:
        zeros, poles = signal.iirnotch(hum_hz, notch_q, fs=RATE_HZ)
        numerator, denominator = np.convolve(numerator, zeros), np.convolve(denominator, poles)
    return numerator, denominator


class EcgFilter:
    """Keeps five views of the recent ECG.

    The filters work on the steps between samples. So an offset leaves no start-up transient, and a
    missing sample is a step of zero that cannot poison their state.
    """

    def __init__(self, first_sample: int, vibration_hz: float | None) -> None:
        hums_hz = sorted({*MAINS_HZ, vibration_hz or MAINS_HZ[0]})
        numerator, denominator = _smoothing(SLOPE_CUTOFF_HZ, hums_hz, NOTCH_Q)
        self._to_slope = _Stream(numerator, denominator)
        self._to_quick_slope = _Stream(*_smoothing(QUICK_CUTOFF_HZ, hums_hz, QUICK_NOTCH_Q))
        self._to_band = _Stream(*signal.butter(2, QRS_BAND_HZ, "bandpass", fs=RATE_HZ))
        decay = math.exp(-1 / ENERGY_TIME_CONSTANT_MS)
        self._to_energy = _Stream(np.array([(1 - decay) ** 2]), np.array([1, -2 * decay, decay**2]))
        # 10 Hz is the middle of the QRS's spectrum.
        self.delay_ms = round(signal.group_delay((numerator, denominator), [10.0], fs=RATE_HZ)[1][0])

        self.raw = History(first_sample, fill=math.nan)  # NaN where missing
        self.slope = History(first_sample)
        self.steepness = History(first_sample)  # the slope without its sign
        self.quick_steepness = History(first_sample)
        self.energy = History(first_sample)  # one hump per QRS

    def feed(self, block: Samples) -> None:
        start = self.raw.end
        self.raw.append(np.where(np.abs(block) < LARGEST_VALUE, block, math.nan))
        joined = self.raw.window(start - 1, self.raw.end)
        steps = joined[1:] - joined[:-1]
        steps[np.isnan(steps)] = 0.0
        slope = self._to_slope(steps)
        self.slope.append(slope)
        self.steepness.append(np.abs(slope))
        self.quick_steepness.append(np.abs(self._to_quick_slope(steps)))
        # As it dies away on a flat line, rounding can take the energy below zero.
        self.energy.append(np.abs(self._to_energy(np.square(self._to_band(slope)))))

    def smoothed(self, start: int, stop: int) -> Samples:
        """The ECG without hum or offset, in true time. It needs `delay_ms` of samples beyond `stop`."""
        return np.cumsum(self.slope.window(start + self.delay_ms, stop + self.delay_ms))
