"""The T wave on the average of several cycles: a check on AC, and the ECG-only method of timing."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy import ndimage

from dtvd.cardiac.ensemble import LEAD_MS, Cycle
from dtvd.cardiac.physiology import t_wave_end_ms

ST_START_MS = 120  # after R: the QRS is over
LONG_QT_MS = 60  # searched beyond the usual end, for ischaemia and drugs lengthen QT
SMOOTHING_MS = 8.0  # sigma; a T wave is over a hundred milliseconds wide
DESCENT_MS = 120  # from the peak to the steepest point after it, at most
VISIBLE = 0.04  # of the QRS's height: a flatter wave's peak could be anywhere


@dataclass(frozen=True, slots=True)
class TWave:
    peak_ms: int  # after R
    end_ms: int  # where the steepest tangent meets the baseline


def find_t_wave(cycles: Sequence[Cycle]) -> TWave | None:
    """The T wave of either polarity, or None if it is too flat to time."""
    length = min(len(cycle.ecg) for cycle in cycles)
    average = np.median([cycle.ecg[:length] - cycle.ecg[LEAD_MS - 70] for cycle in cycles], axis=0)
    rr_ms = 60_000 / median(cycle.heart_rate_bpm for cycle in cycles)
    first, last = LEAD_MS + ST_START_MS, min(LEAD_MS + t_wave_end_ms(rr_ms) + LONG_QT_MS, length - 1)
    wave = ndimage.gaussian_filter1d(average[first : last + 1], SMOOTHING_MS, mode="nearest")
    # Against the chord, so that a raised or sloping ST segment is not taken for the wave.
    bulge = wave - np.linspace(wave[0], wave[-1], len(wave))
    peak = int(np.abs(bulge).argmax())
    if not abs(bulge[peak]) > VISIBLE * np.ptp(average[:first]):
        return None
    upright = np.sign(bulge[peak]) * wave
    descent = np.diff(upright[peak : peak + DESCENT_MS])
    if descent.min() >= 0:
        return None
    steepest = peak + int(descent.argmin())
    end = steepest + (upright[steepest] - upright[steepest:].min()) / -descent.min()
    return TWave(ST_START_MS + peak, ST_START_MS + round(min(end, len(wave))))
