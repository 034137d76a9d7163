"""`dtvd score` on results small enough to work out by hand."""

import json

import pytest

# Beats at 10, 11, ... 19 s, whose AC comes 400 ms after R.
BEATS = "r_s,ac_s,kind\n" + "".join(f"{s},{s}.4,{'V' if s == 12 else 'N'}\n" for s in range(10, 20))


def write_results(folder, beats=range(10, 20), bursts=(), calibrations=(), alarms=()):
    folder.mkdir(parents=True)
    tables = {
        "beats.csv": [("r_s", "sensed_s"), *((r_s, r_s - 0.02) for r_s in beats)],
        "bursts.csv": [("start_s", "stop_s"), *bursts],
        "calibrations.csv": [("start_s", "end_s", "accepted", "r_ac_ms"), *calibrations],
    }
    for name, rows in tables.items():
        (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    keys = ("sample", "alarm", "state", "priority")
    events = ({"type": "AlarmChanged", **dict(zip(keys, alarm, strict=True))} for alarm in alarms)
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    summary = {"format_version": 1, "recording": f"{folder.name}.edf", "duration_s": 100.0}
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(labels, *options, **results):
        write_results(tmp_path / "p1", **results)
        (tmp_path / "labels.csv").write_text(labels)
        return cli("score", "p1", "--reference", "labels.csv", "--json", *options)

    return run


def figures(result, *names):
    assert result.code == 0, result.err
    return [json.loads(result.out)["all"][name] for name in names]


def test_beats_are_matched_within_150_ms_and_only_where_there_are_labels(score):
    result = score(BEATS, beats=[7, 8, 10.1, 11, 12.2, 13, 14, 15, 16, 17, 18, 19, 25])
    assert figures(result, "qrs_sensitivity", "ventricular_sensitivity") == [90, 0]
    assert figures(result, "qrs_predictivity", "sense_delay_p50_ms") == [
        pytest.approx(800 / 9, abs=0.01),
        -20,
    ]


BURSTS = [(10.45, 10.95), (11.38, 11.995), (12.4, 13.045), (14.5, 14.8)]


def test_coverage_touches_and_early_starts(score):
    result = score(BEATS, bursts=BURSTS)
    assert figures(result, "coverage") == [pytest.approx(100 * (0.5 + 0.595 + 0.6 + 0.3) / 5.4, abs=0.01)]
    assert figures(result, "exposed_beats", "touched", "touched_deeply", "started_early") == [4, 50, 25, 25]
    assert figures(result, "started", "first_burst_p50_s") == [100, pytest.approx(10.45, abs=0.06)]


def test_a_shorter_run_down_touches_less(score):
    assert figures(score(BEATS, "--run-down", 0, bursts=BURSTS), "touched", "touched_deeply") == [25, 0]


def test_without_ac_labels_diastole_is_estimated_from_the_rate(score):
    result = score("r_s\n10\n11\n12\n", bursts=[(10.3, 10.69)])  # R-AC is 380 ms at 60 bpm
    assert figures(result, "coverage", "calibrated", "started_early") == [25, None, None]


@pytest.mark.parametrize(("r_ac_ms", "expected"), [(385, [100, 0]), (425, [0, 0]), (355, [0, 100])])
def test_only_the_first_accepted_calibration_is_judged(score, r_ac_ms, expected):
    result = score(BEATS, calibrations=[(10, 14, 0, ""), (10, 15, 1, r_ac_ms), (14, 19, 1, 400)])
    assert figures(result, "calibrated", "ac_within_20ms", "ac_early_by_40ms") == [100, *expected]


def test_labels_may_come_from_a_spreadsheet_in_any_order_and_with_rows_not_in_use(score):
    result = score("R_s;AC_s;use\n11;11,4;1\n10;10,9;0\n12;12,4;1\n", bursts=[(10.4, 10.7)])
    assert figures(result, "coverage") == [25]


def test_onsets(score):
    result = score("onset_s\n10.96\n11.96\n12.96\n13.96\n", bursts=BURSTS)
    assert figures(result, "exposed", "late_after_onset") == [75, 33.33]
    assert figures(result, "still_after_onset_p50_ms", "still_after_onset_max_ms") == [45, 95]
    assert figures(result, "sensed_after_onset_p50_ms") == [20]


def test_rhythms(score):
    labels = "start_s,end_s,rhythm\n0,11,N\n11,25,VT\n25,40,AFIB\n40,60,(vf\n60,63,ASYS\n70,90,VFL\n"
    alarms = [
        (20_000, "a", "active", "high"),
        (30_000, "a", "latched", "high"),
        (41_000, "b", "active", "medium"),
        (65_000, "a", "active", "high"),
    ]
    result = score(labels, bursts=BURSTS, alarms=alarms)
    assert figures(result, "lethal_episodes", "lethal_bursts", "alarmed") == [4, 2, 66.67]


def test_records_are_pooled_by_the_beat_and_grouped_by_the_index(cli, tmp_path):
    write_results(tmp_path / "out/a", beats=[])
    write_results(tmp_path / "out/b")
    (tmp_path / "out/summary.csv").write_text("recording,error\na.edf,\nb.edf,\nc.edf,it is cut short\n")
    (tmp_path / "a.ref.csv").write_text(BEATS)
    (tmp_path / "b.ref.csv").write_text("r_s\n10\n11\n")
    (tmp_path / "index.csv").write_text("record,irregular\na,1\nb,0\n")
    result = cli("score", tmp_path / "out", "--reference", tmp_path, "--each")
    assert ["qrs_sensitivity", "16.67", "100.0", "0.0"] in [
        line.split()[:4] for line in result.out.splitlines()
    ]
    assert str(tmp_path / "out/b") in result.out
    assert "c.edf: its latest replay failed" in result.err

    pairs = [f"--reference={tmp_path}/{name}.ref.csv" for name in "ab"]
    one_by_one = cli("score", tmp_path / "out/a", tmp_path / "out/b", *pairs, "--json")
    assert figures(one_by_one, "records", "qrs_sensitivity") == [2, 16.67]
    cli("score", tmp_path / "out", pairs[0]).is_refusal("a.ref.csv", "labels of its own")
    cli("score", tmp_path / "out", *pairs).is_refusal("2 references")
    cli("score", tmp_path, pairs[0]).is_refusal("holds no results")
    (tmp_path / "b.ref.csv").unlink()
    cli("score", tmp_path / "out", "--reference", tmp_path).is_refusal("b.ref.csv", "No such file")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("time\n1\n", "needs the column r_s"),
        ("r_s\n", "no rows"),
        ("r_s\n1\n", "only beat"),
        ("r_s\n1\nsoon\n", "line 3: r_s must be a number"),
        ("r_s\n1000\n2000\n", "in seconds"),
        ("r_s\n1\n2\n1\n", "line 4: r_s is the same as on line 2"),
        ("r_s,ac_s\n1,0.4\n2,0.4\n", "within a second after r_s"),
        ("start_s,end_s\n1,2\n", "needs a rhythm"),
        ("start_s,end_s,rhythm\n3,2,VT\n", "not before its start_s"),
    ],
)
def test_bad_labels_are_refused(score, labels, cause):
    score(labels).is_refusal("labels.csv", cause)


@pytest.mark.parametrize(
    ("results", "file"),
    [
        ({"bursts": [(1, 3), (2, 4)]}, "bursts.csv"),
        ({"bursts": [(1,)]}, "line 2"),
        ({"beats": [1e999]}, "beats.csv"),
    ],
)
def test_damaged_results_are_refused(score, results, file):
    score(BEATS, **results).is_refusal(file, "replay the recording again")
