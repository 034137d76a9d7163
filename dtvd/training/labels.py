"""Which candidate record is the desired one.

AC has a reference. MC has none in any real recording, so there it is model-labelled by `mc_by_rule`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dtvd.cardiac.candidates import MC_WINDOW_MS, Profile, candidates, extrema
from dtvd.cardiac.ensemble import LEAD_MS, Ensemble
from dtvd.cardiac.samples import Samples
from dtvd.training.examples import Example

MC_RULE = (
    "On the median of 15 smoothed cycles, MC is the first extremum from 20 ms before R to 70 ms after it"
    " whose next stroke is at least half as large as the largest stroke of the systolic complex."
)
MC_RANGE_MS = (-20, 70)
MAJOR_STROKE = 0.5
NEAR_MS = 15  # extrema lie about 20 ms apart, so a record further off than this marks something else


@dataclass(frozen=True)
class LabelledCycle:
    features: Samples
    desired: NDArray[np.bool_]  # one record at the most
    error_ms: Samples  # of each record against the reference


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
    mc_ms = example.true_mc_ms
    if mc_ms is None:
        mc_ms = np.full(len(example.cycles), mc_by_rule(ensemble), dtype=float)
    labelled: dict[Profile, list[LabelledCycle]] = {profile: [] for profile in Profile}
    for profile, references_ms in ((Profile.MC, mc_ms), (Profile.AC, example.ac_ms)):
        for records, reference_ms in zip(candidates(profile, ensemble), references_ms, strict=True):
            if len(records.first_ms) and np.isfinite(reference_ms):
                error_ms = records.first_ms - reference_ms
                nearest = np.arange(len(error_ms)) == np.abs(error_ms).argmin()
                desired = nearest & (np.abs(error_ms) <= NEAR_MS)
                labelled[profile].append(LabelledCycle(records.features, desired, error_ms))
    return labelled
