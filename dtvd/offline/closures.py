"""MC and AC for every beat of a recording: the controller's calibration, run on one group after another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dtvd.cardiac.calibration import OUTLIER_MS, Refusal, Timing, calibrate
from dtvd.cardiac.candidates import Candidates, Profile, candidates
from dtvd.cardiac.ensemble import Ensemble
from dtvd.cardiac.qda import Model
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
    strays: bool  # a closure lies far from the group's


def find_closures(segmentation: Segmentation, model: Model) -> Iterator[Closures]:
    """In order. A beat without a whole, quiet SCG or a known rate is passed over."""
    settings = CalibrationSettings()
    usable = [(beat, cycle) for beat in segmentation.beats if (cycle := segmentation.cycle(beat))]
    if len(usable) < FEWEST_CYCLES:
        return
    for group in np.array_split(np.arange(len(usable)), max(1, len(usable) // settings.cycles)):
        beats, cycles = zip(*(usable[at] for at in group), strict=True)
        verdict, ensemble = calibrate(cycles, Timing.SCG, model, settings.max_spread_ms), Ensemble(cycles)
        means = {Profile.MC: verdict.mc, Profile.AC: verdict.ac}
        records = {profile: candidates(profile, ensemble) for profile in Profile}
        for row, beat in enumerate(beats):
            chosen = {
                p: _choose(model, p, each[row]) for p, each in records.items() if len(each[row].first_ms)
            }
            near = [
                p in chosen and mean and abs(chosen[p][0] - mean.mean_ms) <= OUTLIER_MS
                for p, mean in means.items()
            ]
            yield Closures(beat, chosen, verdict.refusal, not all(near))


def _choose(model: Model, profile: Profile, records: Candidates) -> tuple[int, ...]:
    return tuple(records.points_ms[model.qda[profile].log_odds(records.features).argmax()].tolist())
