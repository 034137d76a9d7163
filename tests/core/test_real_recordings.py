"""Figures pinned on public recordings. The references for AC are model-labelled."""

import runpy
from itertools import product

import numpy as np
import pytest

from dtvd.cardiac.calibration import Timing
from dtvd.cardiac.rhythm import BeatKind
from dtvd.control.events import BeatSeen
from dtvd.control.settings import Settings
from dtvd.offline.replay import replay
from dtvd.offline.tables import write_tables
from dtvd.recordings import open_recording
from tests.core import rig


@pytest.fixture
def score(real_data, tmp_path):
    """Replays a set and gives the figures of the data's own scorer, for all records and for regular ones."""
    scorer = runpy.run_path(str(real_data.parent / "score.py"))

    def figures(name, timing=Timing.SCG, spoil=None, every=1):
        pooled = {"all": [], "regular": []}
        for entry in scorer["rows"](real_data / name / "index.csv")[::every]:
            header = real_data / name / f"{entry['record']}.hea"
            recording = open_recording(header, need_scg=timing is Timing.SCG)
            blocks = [spoil(*whole(recording))] if spoil else recording.blocks()
            outcome = replay(blocks, Settings(), rig.MODEL, timing, recording.lookahead_ms)
            write_tables(tmp_path, outcome, {}, recording.lookahead_ms)
            seen = scorer["measure"](scorer["rows"](header.with_suffix(".ref.csv")), tmp_path)
            for group in ("all", "regular") if entry["irregular"] == "0" else ("all",):
                pooled[group].append(seen)
        return scorer["summarise"](pooled["all"]), scorer["summarise"](pooled["regular"])

    return figures


def whole(recording):
    return np.concatenate(list(recording.blocks()), axis=1)


def test_patients(score):
    everyone, regular = score("patients")
    assert regular["started"] >= 85
    assert regular["coverage"] >= 55
    assert regular["touched"] <= 5
    assert regular["touched_deeply"] <= 0.3
    assert everyone["qrs_sensitivity"] >= 99.8
    assert everyone["qrs_predictivity"] >= 99.8
    assert everyone["sense_delay_p95_ms"] < 0
    assert everyone["ac_early_by_40ms"] == 0


def test_exercise(score):
    everyone, _ = score("exercise")
    assert everyone["qrs_sensitivity"] >= 99.8
    assert everyone["qrs_predictivity"] >= 99.8
    assert everyone["ac_within_20ms"] >= 88
    assert everyone["ac_early_by_40ms"] <= 2
    assert everyone["touched_deeply"] <= 0.3


def test_arrhythmia(score):
    everyone, _ = score("arrhythmia", Timing.REGRESSION)
    assert everyone["qrs_sensitivity"] >= 99.4
    assert everyone["qrs_predictivity"] >= 99.2
    assert everyone["ventricular_sensitivity"] >= 98.5
    assert everyone["touched"] <= 2
    assert everyone["touched_deeply"] <= 0.05


@pytest.mark.parametrize("kind", ["baseline_wander", "electrode_motion", "muscle"])
def test_real_noise_costs_coverage_and_not_safety(score, real_data, kind):
    noise = whole(open_recording(real_data / "noise" / f"{kind}.hea", ecg="0", need_scg=False))[0]

    def spoil(ecg, scg):
        qrs_height = np.median([np.ptp(piece) for piece in np.array_split(ecg, len(ecg) // 2000)])
        return ecg + 0.12 * qrs_height * np.resize(noise, len(ecg)) / noise.std(), scg

    everyone, _ = score("patients", spoil=spoil, every=7)
    assert everyone["exposed_beats"] >= 100
    assert everyone["touched"] <= 5
    assert everyone["touched_deeply"] <= 0.3


def test_after_an_infarction_every_lead_shows_the_same_beats(real_data):
    headers = sorted((real_data / "infarction").glob("*.hea"))
    assert headers
    for header in headers:
        found, normal = [], []
        for lead in ("ii", "avr", "v2"):
            blocks = open_recording(header, ecg=lead, need_scg=False).blocks()
            outcome = replay(blocks, Settings(), rig.MODEL, Timing.REGRESSION)
            found.append(np.array([beat.r_sample for beat in outcome.of(BeatSeen)]))
            # A spike in one lead may be counted, so long as it does not pass for a normal beat.
            normal.append(found[-1][[beat.kind is BeatKind.NORMAL for beat in outcome.of(BeatSeen)]])
        for one, other in product(normal, found):
            inner = one[(one > 3000) & (one < outcome.samples - 500)]
            assert len(inner) > 30
            assert np.abs(inner[:, None] - other).min(axis=1).max() <= 60, header.name
