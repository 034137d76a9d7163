"""Lung volume and air flow through a recording, from its respiration channel or from its ECG."""

from typing import Literal

import numpy as np
from scipy import interpolate

from dtvd.analysis.beats import band, require_beats
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.errors import InputError
from dtvd.offline.segmentation import Segmentation

Source = Literal["volume", "flow", "ecg"]  # a belt, a spirometer or nasal tube, or the QRS's height

BREATHS_HZ = (0.05, 1.0)  # 3 to 60 a minute: under the heart's own ripple, and over a belt's drift
QRS_MS = 40  # either side of R


def breathing_signal(segmentation: Segmentation, source: Source) -> Samples:
    """As it was measured, at 1 kHz, within the band of breathing."""
    if source == "ecg":
        return band(_qrs_heights(segmentation), *BREATHS_HZ)
    measured = segmentation.respiration
    if measured is None:
        raise InputError(
            f"{segmentation.name}: no channel is named like respiration: choose one with --respiration,"
            " or derive it from the ECG with --breathing ecg"
        )
    if not np.isfinite(measured).any() or np.nanmin(measured) == np.nanmax(measured):
        raise InputError(f"{segmentation.name}: its respiration channel is flat or missing throughout")
    return band(measured, *BREATHS_HZ)


def flow_and_volume(segmentation: Segmentation, source: Source) -> Samples:
    """Two rows. Whichever was not measured is the other's derivative or integral."""
    measured = breathing_signal(segmentation, source)
    if source != "flow":
        return np.array([np.gradient(measured) * RATE_HZ, measured])
    volume = np.where(np.isnan(measured), np.nan, np.nancumsum(measured) / RATE_HZ)
    return np.array([measured, band(volume, *BREATHS_HZ)])


def _qrs_heights(segmentation: Segmentation) -> Samples:
    """Breathing turns the heart's axis. Which way that moves the height differs between people."""
    r = np.array(
        [beat.r_sample for beat in segmentation.beats if beat.clean and beat.r_sample >= QRS_MS], dtype=int
    )
    heights = np.array([np.ptp(segmentation.ecg[at - QRS_MS : at + QRS_MS]) for at in r])
    known = np.isfinite(heights)
    require_beats(segmentation, int(known.sum()), 4)
    curve = interpolate.PchipInterpolator(r[known], heights[known], extrapolate=False)
    return np.asarray(curve(np.arange(len(segmentation.ecg))))
