"""Which candidate record is the desired one.

AC has a reference. MC has none in any public recording; without one it is model-labelled by `mc_by_rule`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from dtvd.cardiac.candidates import MC_WINDOW_MS, Profile, candidates, extrema
from dtvd.cardiac.cycle import LEAD_MS
from dtvd.cardiac.ensemble import Ensemble
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.training.examples import Example

MC_RULE = (
    "On the median of 15 smoothed cycles, MC is the first extremum from 20 ms before R to 70 ms after it"
    " whose next stroke is at least half as large as the largest stroke of the systolic complex."
)
MC_RANGE_MS = (-20, 70)
MAJOR_STROKE = 0.5
NEAR_MS = 15  # extrema lie about 20 ms apart, so a record further off than this marks something else
_ROUGH = signal.butter(2, 50, fs=RATE_HZ)  # the SCG's usual band, with the ripples that smoothing takes out


@dataclass(frozen=True)
class LabelledCycle:
    features: Samples
    desired: NDArray[np.bool_]  # one record at the most
    error_ms: Samples  # of each record against the reference
    clean: bool  # the paper's condition: a desired record with no other extremum between its points


def mc_by_rule(ensemble: Ensemble) -> int | None:
    """R-MC in ms by `MC_RULE`: the contraction's first large stroke begins when the mitral valve shuts."""
    points = extrema(ensemble.wave, slice(LEAD_MS + MC_WINDOW_MS[0], LEAD_MS + MC_WINDOW_MS[1]))
    strokes = np.abs(np.diff(ensemble.wave[points]))
    for at, stroke in zip(points - LEAD_MS, strokes, strict=False):
        if MC_RANGE_MS[0] <= at <= MC_RANGE_MS[1] and stroke >= MAJOR_STROKE * strokes.max():
            return int(at)
    return None


def label(example: Example) -> dict[Profile, list[LabelledCycle]]:
    ensemble = Ensemble(example.cycles)
    mc_ms = example.mc_ms
    if mc_ms is None:
        mc_ms = np.full(len(example.cycles), mc_by_rule(ensemble), dtype=float)
    rough = [signal.filtfilt(*_ROUGH, cycle.scg - cycle.scg[0]) for cycle in example.cycles]
    labelled: dict[Profile, list[LabelledCycle]] = {profile: [] for profile in Profile}
    for profile, references_ms in ((Profile.MC, mc_ms), (Profile.AC, example.ac_ms)):
        for records, reference_ms, wave in zip(
            candidates(profile, ensemble), references_ms, rough, strict=True
        ):
            if len(records.first_ms) and np.isfinite(reference_ms):
                error_ms = records.first_ms - reference_ms
                nearest = np.arange(len(error_ms)) == np.abs(error_ms).argmin()
                desired = nearest & (np.abs(error_ms) <= NEAR_MS)
                clean = any(_is_clean(wave, points_ms) for points_ms in records.points_ms[desired])
                labelled[profile].append(LabelledCycle(records.features, desired, error_ms, clean))
    return labelled


def _is_clean(wave: Samples, points_ms: NDArray[np.intp]) -> bool:
    """From the middle of the first stroke to the middle of the last, only the two inner points turn."""
    start, stop = (LEAD_MS + round(points_ms[stroke].mean()) for stroke in (slice(2), slice(2, 4)))
    return len(extrema(wave, slice(start, stop))) == 2
