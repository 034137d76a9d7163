"""MC and AC for every beat of a recording: the controller's calibration, run on one group after another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dtvd.cardiac.calibration import OUTLIER_MS, Timing, calibrate, robust_mean
from dtvd.cardiac.candidates import Candidates, Profile
from dtvd.cardiac.ensemble import Ensemble
from dtvd.cardiac.qda import Model, Qda
from dtvd.cardiac.refusals import Refusal
from dtvd.control.settings import CalibrationSettings
from dtvd.offline.segmentation import Heartbeat, Segmentation

FEWEST_CYCLES = 5  # for a median that one bad cycle cannot sway


@dataclass(frozen=True)
class Closures:
    beat: Heartbeat
    records_ms: dict[
        Profile, tuple[int, ...]
    ]  # the chosen record's four points, from R; it opens on the closure
    refusal: Refusal | None  # of the group
    strays: bool  # it has no record near one of the group's closures


def find_closures(segmentation: Segmentation, model: Model, group_beats: int = 15) -> Iterator[Closures]:
    """In order. A beat without a whole, quiet SCG or a known rate is passed over."""
    settings = CalibrationSettings()
    usable = [(beat, cycle) for beat in segmentation.beats if (cycle := segmentation.cycle(beat))]
    if len(usable) < FEWEST_CYCLES:
        return
    for group in np.array_split(np.arange(len(usable)), max(1, len(usable) // group_beats)):
        beats, cycles = zip(*(usable[at] for at in group), strict=True)
        verdict, ensemble = calibrate(cycles, Timing.SCG, model, settings.max_spread_ms), Ensemble(cycles)
        agreed = {profile: _agreed(qda, qda.candidates(ensemble)) for profile, qda in model.qda.items()}
        for row, beat in enumerate(beats):
            chosen = {profile: found for profile, records in agreed.items() if (found := records[row])}
            yield Closures(beat, chosen, verdict.refusal, strays=len(chosen) < len(Profile))


def _agreed(qda: Qda, cycles: list[Candidates]) -> list[tuple[int, ...] | None]:
    """Each cycle's record that is most like the group's, if it opens near that one.

    Left to itself the QDA flips between neighbouring records, which a mean forgives and a label does not.
    """
    picks = np.array([c.points_ms[qda.log_odds(c.features).argmax()] for c in cycles if len(c.first_ms)])
    usual = robust_mean(picks[:, 0].tolist()) if len(picks) else None
    if usual is None:
        return [None] * len(cycles)
    picks = picks[np.abs(picks[:, 0] - usual.mean_ms) <= OUTLIER_MS]
    typical = picks[np.abs(picks[:, None] - picks).sum(axis=(1, 2)).argmin()]
    near = [c.points_ms[np.abs(c.first_ms - typical[0]) <= OUTLIER_MS] for c in cycles]
    return [
        tuple(own[np.abs(own - typical).sum(axis=1).argmin()].tolist()) if len(own) else None for own in near
    ]
