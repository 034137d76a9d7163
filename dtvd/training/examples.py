"""Runs of quiet cycles with their reference AC, from labelled recordings and simulated patients.

The cycles are chosen by the controller's own ECG stage and rules, so the model learns from what it will see.
"""

import csv
import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dtvd.cardiac.calibration import Timing
from dtvd.cardiac.ecg import Beat, Dropout, EcgStage
from dtvd.cardiac.ensemble import Cycle
from dtvd.cardiac.samples import MAX_BLOCK, Samples
from dtvd.control.calibrator import Gathering
from dtvd.control.chest import Chest
from dtvd.control.scheduler import objection
from dtvd.control.settings import Settings
from dtvd.errors import InputError
from dtvd.recordings import open_recording
from simulators.patient import Patient

FIRST_TRAINING_SEED = 100_000  # tests and benchmarks count from 0, so they meet other patients
SIMULATED_RATES_BPM = (45, 125)
SIMULATED_MS = 26_000  # one run of cycles at the slowest rate
RUNS_PER_PERSON = 10  # so that a long recording does not outweigh a short one
SAME_BEAT_MS = 150


@dataclass(frozen=True)
class Example:
    source: str
    person: str
    cycles: list[Cycle]
    ac_ms: Samples  # each cycle's reference, from its R; NaN where there is none
    true_mc_ms: Samples | None = None  # known for simulated patients only


def simulated_examples(patients: int) -> list[Example]:
    examples = []
    for number, rate_bpm in enumerate(np.linspace(*SIMULATED_RATES_BPM, patients)):
        patient = Patient(FIRST_TRAINING_SEED + number, heart_rate_bpm=float(rate_bpm))
        signals = patient.read(SIMULATED_MS)
        r_ms, mc_ms, ac_ms = 1000 * np.array([beat[:3] for beat in patient.take_beats()]).T
        for cycles in list(_runs([(signals.ecg_mv, signals.scg_m_s2)]))[:1]:
            ac, mc = _from_r(cycles, r_ms, ac_ms), _from_r(cycles, r_ms, mc_ms)
            examples.append(Example("simulated", str(patient.seed), cycles, ac, mc))
    return examples


def recorded_examples(folder: Path) -> tuple[list[Example], dict[str, Any]]:
    """The examples in a folder of recordings with `NAME.ref.csv` labels, and a record of their origin."""
    references = sorted(folder.glob("*.ref.csv"))
    if not references:
        raise InputError(f"{folder}: no labelled recordings: each NAME.hea or NAME.csv needs a NAME.ref.csv")
    index = folder / "index.csv"
    people = (
        {row["record"]: row["person"] for row in _rows(index, "record", "person")} if index.exists() else {}
    )
    source, digest = folder.resolve().name, hashlib.sha256()
    by_person: dict[str, list[Example]] = {}
    for reference in references:
        name = reference.name.removesuffix(".ref.csv")
        r_ms, ac_ms = _labels_ms(reference)
        header = folder / f"{name}.hea"
        blocks = list(open_recording(header if header.exists() else folder / f"{name}.csv").blocks())
        for samples in (r_ms, ac_ms, *(signal for block in blocks for signal in block)):
            digest.update(samples.astype("<f4").tobytes())
        for cycles in _runs(blocks):
            example = Example(source, people.get(name, name), cycles, _from_r(cycles, r_ms, ac_ms))
            if np.isfinite(example.ac_ms).mean() > 0.5:
                by_person.setdefault(example.person, []).append(example)
    examples = [run for runs in by_person.values() for run in _spread(runs, RUNS_PER_PERSON)]
    if not examples:
        raise InputError(f"{folder}: no recording has a run of regular beats with an ac_s label")
    return examples, {"source": source, "records": len(references), "sha256": digest.hexdigest()}


def _spread(runs: list[Example], most: int) -> list[Example]:
    return [runs[at] for at in np.linspace(0, len(runs) - 1, min(most, len(runs))).round().astype(int)]


def _runs(blocks: Iterable[tuple[Samples, Samples]]) -> Iterator[list[Cycle]]:
    settings, stage, chest = Settings(), EcgStage(), Chest(settle_ms=0)
    gathering = Gathering(settings.calibration, Timing.SCG, chest)
    previous: Beat | None = None
    for ecg, scg in blocks:
        for first in range(0, len(ecg), MAX_BLOCK):
            chest.feed(scg[first : first + MAX_BLOCK])
            for beat in stage.feed(ecg[first : first + MAX_BLOCK]):
                if isinstance(beat, Dropout):
                    previous = None
                if not isinstance(beat, Beat):
                    continue
                if beat.new_reference:
                    gathering.cycles = []
                usable = objection(beat, settings) is None
                if previous and usable:
                    gathering.add(previous, beat, stage.signal)
                previous = beat if usable else None
                if gathering.complete:
                    yield gathering.cycles
                    gathering.cycles = []


def _from_r(cycles: list[Cycle], r_ms: Samples, closure_ms: Samples) -> Samples:
    """The labelled closures, counted from the R that dtvd placed."""
    own_r_ms = np.array([cycle.r_sample for cycle in cycles])
    nearest = np.abs(own_r_ms[:, None] - r_ms).argmin(axis=1)
    return np.where(
        np.abs(r_ms[nearest] - own_r_ms) <= SAME_BEAT_MS, closure_ms[nearest] - own_r_ms, math.nan
    )


def _labels_ms(path: Path) -> tuple[Samples, Samples]:
    try:
        labels_s = [(float(row["r_s"]), float(row["ac_s"] or "nan")) for row in _rows(path, "r_s", "ac_s")]
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: r_s and ac_s must be numbers of seconds: {error}") from error
    r_ms, ac_ms = 1000 * np.array(labels_s).T
    return r_ms, ac_ms


def _rows(path: Path, *columns: str) -> list[dict[str, str]]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read as UTF-8 CSV: {error}") from error
    if not rows or not set(columns) <= rows[0].keys():
        raise InputError(f"{path}: needs comma-separated rows under the columns {' and '.join(columns)}")
    return rows
