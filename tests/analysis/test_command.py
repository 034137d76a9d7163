import json

import numpy as np
import pytest
from matplotlib.image import imread

from dtvd.analysis.api import load_beats
from dtvd.control.events import PlanBurst, StopNow
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.recordings.signal_writers import write_recording
from dtvd.sessions.format import decision_record
from dtvd.sessions.writer import SessionWriter
from simulators.patient import Patient
from tests import synthetic


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for seed in range(1, 5):
        write_recording(folder / f"p{seed}.hea", [Patient(seed).read(25_000)], SIMULATED_CHANNELS)
    alike = synthetic.steady_ecg(12_000), synthetic.draw_scg(synthetic.steady_r(12_000), 12_000)
    write_recording(folder / "alike.hea", [alike], SIMULATED_CHANNELS[:2])
    write_recording(folder / "bare.csv", [Patient(5).read(12_000)[:2]], SIMULATED_CHANNELS[:2])
    rows = "Record;Age;Label\r\np1;31,5;$^\r\np2.hea;44;$^\r\np3;70;[b]\r\np4;88;[b]\r\nbare;;\r\n"
    (folder / "cohort.csv").write_text(rows, encoding="utf-16")
    (folder / "spans.csv").write_text("start_s,end_s,label\n0,12,normal\n12,25,hold\n")
    return folder


@pytest.fixture
def analyze(cli, lab, monkeypatch):
    monkeypatch.chdir(lab)
    return lambda line: cli("analyze", *line.split())


def drawn(result, name):
    assert result.code == 0, result.err
    assert "not a diagnosis" in result.out
    assert imread(name).std() > 0.05
    return result.out


def test_morphology(analyze):
    assert json.loads(analyze("morphology alike.hea --json").out)["npc"] == 1
    assert "NPC = 1:" in drawn(analyze("morphology alike.hea --plot one.png"), "one.png")
    assert "people: [b]" in drawn(analyze("morphology --cohort cohort.csv --plot all.png"), "all.png")


def test_clusters(analyze):
    assert "from a volume channel" in drawn(
        analyze("clusters p1.hea --spans spans.csv --plot c.png"), "c.png"
    )
    assert json.loads(analyze("clusters bare.csv --json").out)["boundary"] is None
    assert "from the ECG" in analyze("clusters p1.hea --breathing ecg").out


@pytest.mark.long
def test_respiration_is_fitted_saved_and_applied(analyze):
    assert "people left out" in drawn(
        analyze("respiration p1.hea p2.hea --jobs 1 --save r.json --plot r.png"), "r.png"
    )
    assert "this recording" in drawn(analyze("respiration p3.hea --model r.json --plot new.png"), "new.png")
    assert (
        json.loads(analyze("respiration p1.hea --model r.json --json").out)["tests"]["this_recording"]["svr"][
            "mc"
        ]["r"]
        > 0.9
    )
    blind = json.loads(analyze("respiration bare.csv --model r.json --json").out)
    assert (blind["tests"], len(blind["predictions"])) == ({}, blind["beats"])


def test_age_is_fitted_saved_and_applied(analyze):
    assert "of 4 people" in drawn(
        analyze("age --cohort cohort.csv --jobs 1 --save a.json --plot a.png"), "a.png"
    )
    drawn(analyze("age p4.hea --model a.json --plot p.png"), "p.png")
    assert json.loads(analyze("age p4.hea --model a.json --json").out)["shares"]["knn"]["70 and over"] == 1


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("morphology", "either a RECORDING or --cohort"),
        ("morphology p1.hea --to 4", "this analysis needs 8"),
        ("morphology p1.hea --from 99", "before --from"),
        ("morphology p1.hea --plot p1.dat", "must end in .png"),
        ("morphology --cohort cohort.csv --label age", "--split"),
        ("morphology --cohort cohort.csv --positive x", "the groups are"),
        ("respiration bare.csv", "no channel is named like respiration"),
        ("respiration p1.hea --to 12", "a fit needs 25"),
        ("clusters p1.hea --respiration 9", "is not a channel"),
        ("clusters bare.csv --breathing flow", "no channel is named like respiration"),
        ("age --cohort cohort.csv --split 20", "4 in '20 and over'"),
        ("age --cohort spans.csv", "columns record and age"),
        ("age p1.hea", "--model"),
    ],
)
def test_refusals(analyze, line, said):
    analyze(line).is_refusal(said)


def test_what_a_sessions_bursts_shook_is_left_out(tmp_path):
    writer = SessionWriter(tmp_path, SIMULATED_CHANNELS[:2], {}, {}, {"witness": True})
    r = synthetic.steady_r(12_000)
    writer.add_samples(np.array([synthetic.draw_ecg(r, 12_000), synthetic.draw_scg(r, 12_000)]))
    for event in (
        PlanBurst(4640, 1, 4900, 5250),
        PlanBurst(8640, 2, 8900, 9250),
        StopNow(9000, 2, "qrs_onset"),
    ):
        writer.add_record(decision_record(event))
    writer.flush()
    writer.close()
    for path in (writer.path, writer.path / "signals.hea"):
        assert np.flatnonzero(np.isnan(load_beats(path).scg)).tolist() == [
            *range(4895, 5350),
            *range(8895, 9100),
        ]
