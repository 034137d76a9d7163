"""Candidate records and their features, after Khosrow-khavar et al. (2013).

As in the paper: each profile has a window, every four consecutive extrema in it are a candidate record,
and its features are the heart rate, the distances from R and the slopes. The departures:

- The SCG is smoothed first, as the paper proposes, so that small extrema do not spoil a record.
- The AC window follows the heart rate. The paper's opens at R + 300 ms, too late for a fast heart.
- A record may start on a maximum or a minimum, because polarity differs between people and sensors.
- Slopes are relative to the cycle's own size, so that the gain does not matter.
- Six features are added: from the valve envelope, the agreement between cycles, and the T wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dtvd.cardiac.cycle import LEAD_MS
from dtvd.cardiac.ensemble import Ensemble
from dtvd.cardiac.physiology import SHORTEST_SYSTOLE_MS, usual_r_ac_ms
from dtvd.cardiac.samples import Samples

_TIMES = ("heart_rate_bpm", "first_from_r_ms", "second_from_r_ms", "third_from_r_ms", "fourth_from_r_ms")
_SLOPES = ("first_slope", "second_slope", "third_slope")  # signed, in the sensor's unit per ms
_ADDED = (
    "log_first_slope",
    "log_second_slope",
    "log_third_slope",
    "log_envelope_rise",
    "log_envelope_height",
    "log_own_envelope_rise",
    "agreement",
    "common_swing_before",
    "side_of_t_tail",
)
FEATURES = _TIMES + _SLOPES + _ADDED  # the columns of `Candidates.features`; a model names those that it uses
FEATURE_SETS = {"dtvd": _TIMES + _ADDED, "paper": _TIMES + _SLOPES}
T_PEAK_TO_AC_MS = 65  # the median in cardiac patients
T_TAIL_WIDTH_MS = 25  # beyond this only the side counts: a strained heart's T wave can peak 80 ms off
MC_WINDOW_MS = (-50, 200)  # the paper's
AC_BEFORE_MS, AC_AFTER_MS = 90, 110  # around the regression; valve disease lengthens ejection
AC_RECORD_MS = 90  # a record that starts at the last possible AC needs this much room to end
EDGE_MS = 20  # the envelope is compared this far either side of a record's start
_FLOOR = 1e-3  # under a logarithm: the smallest ratio that means anything


class Profile(StrEnum):
    MC = "mc"  # MC, isovolumic movement, aortic opening, maximum acceleration
    AC = "ac"  # AC, two unnamed extrema, mitral opening


@dataclass(frozen=True, slots=True)
class Candidates:
    """One cycle's candidate records, a row each."""

    first_ms: NDArray[np.intp]  # the closure's distance from R, if the record is the desired one
    features: Samples

    @property
    def points_ms(self) -> NDArray[np.intp]:
        """All four extrema, from R."""
        return self.features[:, 1:5].astype(np.intp)


def columns(features: Sequence[str]) -> list[int]:
    """Where these features stand in `Candidates.features`."""
    return [FEATURES.index(name) for name in features]


def window_ms(profile: Profile, ensemble: Ensemble) -> tuple[int, int]:
    """The profile's window, from R."""
    if profile is Profile.MC:
        return MC_WINDOW_MS
    usual_ms = round(usual_r_ac_ms(ensemble.heart_rate_bpm))
    closes_ms = min(usual_ms + AC_AFTER_MS + AC_RECORD_MS, ensemble.length_ms - EDGE_MS)
    return max(usual_ms - AC_BEFORE_MS, SHORTEST_SYSTOLE_MS), closes_ms


def candidates(profile: Profile, ensemble: Ensemble) -> list[Candidates]:
    """The candidate records of each cycle in the ensemble."""
    opens_ms, closes_ms = window_ms(profile, ensemble)
    span = slice(LEAD_MS + opens_ms, LEAD_MS + closes_ms)
    return [_records(ensemble, row, span) for row in range(len(ensemble.waves))]


def extrema(wave: Samples, span: slice) -> NDArray[np.intp]:
    """The places of the maxima and minima within `span`."""
    rising = np.diff(wave[span]) > 0
    return np.asarray(np.flatnonzero(rising[1:] != rising[:-1]) + 1 + span.start)


def _records(ensemble: Ensemble, row: int, span: slice) -> Candidates:
    wave = ensemble.waves[row]
    points = extrema(wave, span)
    size, loudest = wave[span].std(), ensemble.envelope[span].max()
    if len(points) < 4 or not (size > 0 and loudest > 0):
        return Candidates(points[:0], np.empty((0, len(FEATURES))))
    records = sliding_window_view(points, 4)
    first = records[:, 0]
    slopes = np.diff(wave[records]) / np.diff(records)
    usual_t_peak_ms = usual_r_ac_ms(ensemble.heart_rate_bpm) - T_PEAK_TO_AC_MS
    t_peak_ms = ensemble.t_wave.peak_ms if ensemble.t_wave else usual_t_peak_ms

    def rise(envelope: Samples) -> Samples:
        floor = _FLOOR * loudest
        return np.asarray(np.log((envelope[first + EDGE_MS] + floor) / (envelope[first - EDGE_MS] + floor)))

    # Positive where the other cycles make the same first stroke.
    stroke = (ensemble.wave[records[:, 1]] - ensemble.wave[first]) * np.sign(slopes[:, 0])
    # How far the common wave has swung so far: a closure opens its complex.
    common = ensemble.wave[span]
    swing = np.maximum.accumulate(common) - np.minimum.accumulate(common) + np.finfo(float).tiny
    features = np.column_stack(
        (
            np.full(len(first), ensemble.heart_rate_bpm),
            records - LEAD_MS,
            slopes,
            np.log(np.abs(slopes) / size + _FLOOR),
            rise(ensemble.envelope),
            np.log(ensemble.envelope[first + EDGE_MS] / loudest + _FLOOR),
            rise(ensemble.envelopes[row]),
            stroke / swing[-1],
            swing[first - span.start] / swing[-1],
            np.tanh((first - LEAD_MS - t_peak_ms - T_PEAK_TO_AC_MS) / T_TAIL_WIDTH_MS),
        )
    )
    return Candidates(first - LEAD_MS, features)
