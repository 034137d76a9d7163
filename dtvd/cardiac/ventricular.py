"""Recognises a run of ventricular tachycardia, flutter or fibrillation.

In all three, complexes that are not the patient's own follow each other fast, and are wide and slow-sloped.
Muscle noise and hum can also pass for such beats, but their pitch is higher than any ventricular wave's.
"""

import math

from dtvd.cardiac.ecg_filter import EcgFilter
from dtvd.cardiac.qrs_shape import Placed
from dtvd.cardiac.rhythm import TACHYCARDIA_RR_MS, WIDE_MS
from dtvd.cardiac.samples import RATE_HZ

RUN_BEATS = 3  # the definition of ventricular tachycardia; two are a couplet
ENDING_BEATS = 3  # fibrillation has single slower or narrower waves
UNTREATABLE_RR_MS = 430  # 140 bpm: wide complexes this fast count even if they are all that was ever seen
HIGHEST_PITCH_HZ = 12.0
PITCH_SPAN_MS = (-140, 45)  # from R, up to where a beat may be confirmed


class VentricularWatch:
    def __init__(self, ecg: EcgFilter) -> None:
        self._ecg = ecg
        self._run = self._beats_since = 0
        self.running = False

    def add(self, placed: Placed, rr_ms: int | None) -> None:
        fast = rr_ms is not None and rr_ms < TACHYCARDIA_RR_MS
        # A run soon becomes the usual shape itself.
        foreign = not placed.usual_shape or self.running or (rr_ms or math.inf) < UNTREATABLE_RR_MS
        if fast and foreign and placed.width_ms >= WIDE_MS and self._pitch_hz(placed) < HIGHEST_PITCH_HZ:
            self._run, self._beats_since = self._run + 1, 0
        else:
            self._run, self._beats_since = 0, self._beats_since + 1
        self.running = self._run >= RUN_BEATS or (self.running and self._beats_since < ENDING_BEATS)

    def _pitch_hz(self, placed: Placed) -> float:
        """The frequency of a sine that is as steep for its size."""
        start, stop = (placed.r_sample + offset_ms for offset_ms in PITCH_SPAN_MS)
        wave = self._ecg.smoothed(start, stop)
        size = wave.std()
        return float((wave[1:] - wave[:-1]).std() / size * RATE_HZ / math.tau) if size > 0 else math.inf
