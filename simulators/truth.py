"""What the simulated heart really did, and how a treatment measures up to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from simulators.stream import Samples
from simulators.vibrator import RUN_DOWN_S

__all__ = ["BeatKind", "Score", "TrueBeat", "TrueSpan", "overlap_s", "score"]

BeatKind = Literal["N", "V", "A", "P"]  # conducted from the atria, ventricular, premature atrial, paced


class TrueBeat(NamedTuple):
    """Seconds from the first sample to the QRS's dominant peak, mitral closure and aortic closure."""

    r_s: float
    mc_s: float
    ac_s: float
    kind: BeatKind


class TrueSpan(NamedTuple):
    """A stretch of time, in seconds from the first sample, and what the person did in it."""

    start_s: float
    end_s: float
    label: str


@dataclass(frozen=True)
class Score:
    diastole_covered_percent: float  # drive time between an AC and the next MC, over all such time
    systole_touched_ms: float  # drive and run-down between a beat's MC and AC, summed over all beats
    beats_touched: int
    worst_touch_ms: float  # the most in one beat


def score(beats: Sequence[TrueBeat], bursts_s: Iterable[tuple[float, float]], from_s: float = 0.0) -> Score:
    """Judge the drive's (start, stop) edges against consecutive beats.

    Coverage counts from `from_s` on, so that a calibration can be left out. A touch counts whenever it was.
    """
    drive_s = sorted(bursts_s)
    for start_s, stop_s in drive_s:
        if not -np.inf < start_s <= stop_s < np.inf:
            raise ValueError(f"a burst cannot run from {start_s} s to {stop_s} s")
    shaking_s = [(start_s, stop_s + RUN_DOWN_S) for start_s, stop_s in drive_s if stop_s > start_s]
    mc_s = np.array([beat.mc_s for beat in beats])
    ac_s = np.array([beat.ac_s for beat in beats])

    opens_s, closes_s = np.maximum(ac_s[:-1], from_s), np.maximum(mc_s[1:], from_s)
    diastole_s = float(np.sum(closes_s - opens_s))
    covered_s = float(np.sum(overlap_s(drive_s, opens_s, closes_s)))
    # Rounded to a nanosecond, so that coming to rest exactly at MC does not count.
    touches_ms = np.round(1000 * overlap_s(shaking_s, mc_s, ac_s), 6)
    return Score(
        diastole_covered_percent=100 * covered_s / diastole_s if diastole_s > 0 else 0.0,
        systole_touched_ms=float(touches_ms.sum()),
        beats_touched=int(np.count_nonzero(touches_ms)),
        worst_touch_ms=float(touches_ms.max(initial=0.0)),
    )


def overlap_s(
    spans_s: Sequence[tuple[float, float]] | Samples, opens_s: Samples, closes_s: Samples
) -> Samples:
    """How much of each window lies in the sorted spans. Time that spans share counts once."""
    if not len(spans_s):
        return np.zeros_like(opens_s)
    edges_s = np.maximum.accumulate(np.ravel(spans_s))
    steps_s = np.diff(edges_s, prepend=edges_s[0])
    steps_s[::2] = 0  # the gaps
    so_far_s = np.cumsum(steps_s)
    inside_s: Samples = np.interp(closes_s, edges_s, so_far_s) - np.interp(opens_s, edges_s, so_far_s)
    return inside_s
