"""The running average of what leads up to the usual QRS, and where that QRS begins.

An average is used because a QRS begins with a slope of a few percent of its steepest, which noise hides
in a single beat.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvd.cardiac.ecg_filter import EcgFilter
from dtvd.cardiac.samples import Samples

BEFORE_MS, AFTER_MS = 340, 30  # of R: from a P wave with a first-degree block to the QRS's steepest slope
ADAPTATION_BEATS = 12  # three breaths
EARLIEST_ONSET_MS = 120  # before R: the widest complexes peak this late
SURELY_QRS = 0.4  # of the steepest slope: no P wave within that time is as steep
FLAT = 0.015  # of the steepest slope: how much the slope of a PR segment varies
TILT_WEIGHT = 0.15  # a PR segment may slope evenly, but not as much as a delta wave
FLAT_MS = 24  # longer than the turn of a Q wave or a notch, shorter than a PR segment
FLATTEST_HEADROOM = 1.8  # where noise or a short PR segment leaves nothing that flat


class AverageBeat:
    def __init__(self, ecg: EcgFilter) -> None:
        self._ecg = ecg
        self.slope: Samples = np.zeros(BEFORE_MS + AFTER_MS)  # R is at index `BEFORE_MS`
        self.beats = 0
        self.onset_ms = EARLIEST_ONSET_MS  # before R

    def add(self, r_sample: int) -> None:
        at = r_sample + self._ecg.delay_ms
        self.beats = min(self.beats + 1, ADAPTATION_BEATS)
        self.slope += (self._ecg.clean.slope.window(at - BEFORE_MS, at + AFTER_MS) - self.slope) / self.beats
        self.onset_ms = qrs_onset_ms(self.slope, BEFORE_MS)

    def forget(self) -> None:
        self.beats, self.onset_ms = 0, EARLIEST_ONSET_MS


def qrs_onset_ms(slope: Samples, r_at: int) -> int:
    """How long before R the last flat stretch ends that precedes the QRS's first steep slope."""
    slope = slope[r_at - EARLIEST_ONSET_MS - FLAT_MS : r_at + AFTER_MS]
    steepness = np.abs(slope)
    steepest = steepness[len(steepness) // 2 :].max()
    steep_at = 2 * FLAT_MS + int((steepness[2 * FLAT_MS :] >= SURELY_QRS * steepest).argmax())
    stretches = sliding_window_view(slope[:steep_at], FLAT_MS)
    highest, lowest = stretches.max(axis=1), stretches.min(axis=1)
    uneven = highest - lowest + TILT_WEIGHT * np.maximum(highest, -lowest)
    flat = uneven <= max(FLAT * steepest, FLATTEST_HEADROOM * uneven.min())
    return max(0, EARLIEST_ONSET_MS - int(np.flatnonzero(flat)[-1]))
