"""`dtvd replay --shake`"""

import json

import pytest

from tests.cli.test_replay import bursts_s, write_csv


def test_an_ecg_alone_is_shaken_by_the_given_model_and_its_edges_are_the_executed_ones(cli, tmp_path):
    write_csv(path := tmp_path / "ecg.csv", header="ECG")
    options = "--rate", 1000, "--timing", "regression", "--shake", "--delay-ms", 20, "--jitter-ms", 0
    result = cli("replay", path, "--out", out := tmp_path / "out", *options)
    assert (result.code, result.err) == (0, "")
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["shake"]["delay_ms"], summary["shake"]["artefact"], summary["alarms"]) == (20, 0.5, {})
    events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    first = next(event for event in events if event["type"] == "PlanBurst")
    assert bursts_s(out)[0][0] == pytest.approx((first["start_sample"] + 20) / 1000)
    assert max(stop_s - start_s for start_s, stop_s in bursts_s(out)) > 0.2


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--artefact", 1], "needs --shake"),
        (["--shake", "--clip", 0], "--clip"),
        (["--shake", "--ring-ms", "nan"], "ring_ms"),
    ],
)
def test_a_wrong_vibrator_is_refused(cli, tmp_path, options, named):
    result = cli("replay", tmp_path / "any.csv", "--out", tmp_path / "out", *options)
    assert result.code == 2
    assert named in result.err
