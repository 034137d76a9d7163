"""The first step of QRS detection: a slope threshold that fires on the way up to R.

A false trigger costs one burst and a missed one shakes a systole, so the threshold sits as low as this
patient's own P waves, T waves and noise allow. It never decides that a beat happened.
"""

import math
from collections import deque
from statistics import median

from dtvd.cardiac.ecg_filter import EcgFilter
from dtvd.cardiac.physiology import t_wave_end_ms

LOWEST_THRESHOLD = 0.15  # of the usual QRS slope: a wide ventricular beat may rise this slowly
HIGHEST_THRESHOLD = 0.5  # any higher and a normal beat would be sensed after its peak
HIGHEST_T_THRESHOLD = 0.9  # a tall T wave may be nearly as steep as the QRS; it ends about when bursts start
HEADROOM = 1.6  # over the usual background peak, which varies by about a quarter from beat to beat
BLANK_MS = 160  # after R: a wide QRS is still ending, and no new one can begin
QRS_LEAD_MS = 90  # the earliest that a QRS begins before its R
HOLD_OFF_MS = 20  # between firings; short, so that noise just before a QRS cannot hide it
MEMORY_BEATS = 8


class OnsetTrigger:
    def __init__(self, ecg: EcgFilter) -> None:
        self._steepness = ecg.steepness
        self._qrs_slopes: deque[float] = deque(maxlen=MEMORY_BEATS)
        self._t_slopes: deque[float] = deque(maxlen=MEMORY_BEATS)
        self._diastolic_slopes: deque[float] = deque(maxlen=MEMORY_BEATS)
        self._firings: deque[int] = deque(maxlen=32)
        self._threshold = self._t_threshold = math.inf
        self._r_sample: int | None = None
        self._armed_from = self._t_end_sample = 0

    def scan(self, start: int, stop: int) -> list[int]:
        """The samples from `start` to `stop - 1` at which the trigger fires."""
        fired = []
        for threshold, low, high in (
            (self._t_threshold, start, min(stop, self._t_end_sample)),
            (self._threshold, max(start, self._t_end_sample), stop),
        ):
            while (
                at := self._steepness.first_above(threshold, max(low, self._armed_from), high)
            ) is not None:
                fired.append(at)
                self._armed_from = at + HOLD_OFF_MS
        self._firings.extend(fired)
        return fired

    def sensed_sample(self, r_sample: int) -> int | None:
        """When the trigger first fired for the QRS at `r_sample`."""
        return next((at for at in self._firings if at >= r_sample - QRS_LEAD_MS), None)

    def learn(self, r_sample: int, qrs_slope: float, rr_ms: float) -> None:
        """Take the background from the cycle that ended at this beat, and set the next one's thresholds."""
        qrs_start = r_sample - QRS_LEAD_MS
        if self._r_sample is not None and self._t_end_sample < qrs_start < self._r_sample + 3000:
            t_wave = self._steepness.window(self._r_sample + BLANK_MS, self._t_end_sample)
            self._t_slopes.append(float(t_wave.max()))
            self._diastolic_slopes.append(float(self._steepness.window(self._t_end_sample, qrs_start).max()))
        self._qrs_slopes.append(qrs_slope)
        usual = median(self._qrs_slopes)

        def above(background: deque[float], highest: float) -> float:
            wanted = HEADROOM * median(background) if background else 0.0
            return min(max(wanted, LOWEST_THRESHOLD * usual), highest * usual)

        self._threshold = above(self._diastolic_slopes, HIGHEST_THRESHOLD)
        self._t_threshold = max(self._threshold, above(self._t_slopes, HIGHEST_T_THRESHOLD))
        self._r_sample = r_sample
        self._armed_from = r_sample + BLANK_MS
        self._t_end_sample = r_sample + t_wave_end_ms(rr_ms)
