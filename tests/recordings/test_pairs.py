"""An SCG that comes from a second file."""

import json
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
import wfdb
from nptdms import ChannelObject, TdmsWriter

from dtvd.recordings import Choice, RecordingError, open_recording
from tests.recordings.exports import START, labchart_block
from tests.recordings.signals import ECG, SCG, SIGNALS, assert_same, whole


def hea(folder, name, signal, moment, dated=True):
    when = {"base_time": moment.time(), "base_date": moment.date() if dated else None} if moment else {}
    wfdb.wrsamp(name, 1000, ["mV"], [name], signal[:, None], fmt=["16"], write_dir=str(folder), **when)
    return folder / name


def edf(folder, name, signal, moment):
    when = {"recording": edfio.Recording(startdate=moment.date()), "starttime": moment.time()}
    signals = [edfio.EdfSignal(signal, 1000, label=name)]
    edfio.Edf(signals, data_record_duration=0.1, annotations=(), **when).write(folder / f"{name}.edf")
    return folder / f"{name}.edf"


def tdms(folder, name, signal, moment):
    with TdmsWriter(str(folder / f"{name}.tdms")) as writer:
        writer.write_segment(
            [ChannelObject("g", name, signal, {"wf_increment": 0.001, "wf_start_time": moment})]
        )
    return folder / f"{name}.tdms"


def text(folder, name, content):
    (folder / f"{name}.txt").write_text(content, newline="")
    return folder / f"{name}.txt"


def stamped(spell):
    def write(folder, name, signal, moment):
        rows = [f"{spell(moment + timedelta(milliseconds=i))},{value}\n" for i, value in enumerate(signal)]
        return text(folder, name, f"time,{name}\n" + "".join(rows))

    return write


DATED = {
    "WFDB": hea,
    "WFDB without a date": lambda *arguments: hea(*arguments, dated=False),
    "EDF+": edf,
    "TDMS": tdms,
    "ISO 8601": stamped(lambda moment: moment.isoformat(timespec="milliseconds")),
    "Unix time": stamped(lambda moment: f"{(moment - datetime(1970, 1, 1)).total_seconds():.3f}"),
    "LabChart": lambda folder, name, signal, moment: text(
        folder, name, labchart_block({name: signal}, 1000, (moment - START).total_seconds() - 3, first_s=3)
    ),
}


@pytest.mark.parametrize("kind", DATED)
def test_two_files_are_aligned_by_their_start_times(kind, tmp_path):
    ecg = hea(tmp_path, "ecg", ECG, START)
    later = open_recording(
        ecg, scg_from=DATED[kind](tmp_path, "az", SCG[100:500], START + timedelta(seconds=0.1))
    )
    assert_same(whole(later), [ECG, [np.nan] * 100 + list(SCG[100:500]) + [np.nan] * 100])
    assert later.warnings == [f"{ecg}: 0.2 s of the SCG are missing"]
    earlier = open_recording(
        DATED[kind](tmp_path, "II", ECG[100:], START + timedelta(seconds=0.1)),
        scg_from=hea(tmp_path, "scg", SCG, START),
    )
    assert_same(whole(earlier), SIGNALS[:, 100:])


@pytest.mark.parametrize(
    ("write", "moment", "warning"),
    [
        (hea, None, "aligned at their first samples"),
        (DATED["Unix time"], START - timedelta(hours=2), "taken to be 2 h apart"),
    ],
)
def test_what_is_assumed_about_the_start_is_warned_of(write, moment, warning, tmp_path):
    recording = open_recording(hea(tmp_path, "ecg", ECG, START), scg_from=write(tmp_path, "az", SCG, moment))
    assert_same(whole(recording))
    assert warning in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "later_s", "cause"),
    [
        ("az", 5, "has no samples from the time that ecg covers"),
        ("az", 86_400, "starts 24.0 hours after the ECG file"),
        ("II", 0, "no channel is named like an SCG"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(name, later_s, cause, tmp_path, read):
    second = hea(tmp_path, name, SCG, START + timedelta(seconds=later_s))
    with pytest.raises(RecordingError, match=f"^{second}: {cause}"):
        read(hea(tmp_path, "ecg", ECG, START), scg_from=second)


@pytest.mark.parametrize(
    ("first_s", "first_row", "warning"), [(0.1, 100, "time columns"), (590, 0, "first samples")]
)
def test_time_columns_align_two_files_only_if_they_start_close_together(
    first_s, first_row, warning, tmp_path
):
    def table(name, signal, first_s):
        rows = [f"{first_s + row / 1000:.3f},{value}\n" for row, value in enumerate(signal)]
        return text(tmp_path, name, f"time,{name}\n" + "".join(rows))

    recording = open_recording(table("ECG", ECG, 0), scg_from=table("SCG", SCG[first_row:], first_s))
    assert_same(whole(recording)[:, first_row:], SIGNALS[:, first_row:])
    assert warning in recording.warnings[0]


def test_the_rate_is_for_the_file_that_states_none(tmp_path, read):
    np.save(second := tmp_path / "bare.npy", np.arange(0, 600, 2)[::-1])
    found = read(hea(tmp_path, "ecg", ECG, None), scg_from=second, rate_hz=500)
    assert_same(found, [ECG, [*range(598, -1, -1), np.nan]])


def test_a_pattern_pairs_each_recording_of_a_folder_and_the_results_say_with_what(tmp_path, cli):
    (folder := tmp_path / "study").mkdir()
    for person, scg in (("p1", SCG), ("p10", -SCG)):
        hea(folder, f"{person}_ecg", ECG, None)
        hea(folder, f"{person}_acc", scg, None)
    replay = ("replay", folder, "--out", tmp_path / "out", "--jobs", 1, "--scg-from")
    cli(*replay, folder / "p1_acc.hea").is_refusal("several recordings", "*_acc.hea")
    assert cli(*replay, "*_acc.hea").code == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["p10_ecg", "p1_ecg", "summary.csv"]
    source = json.loads((tmp_path / "out" / "p10_ecg" / "summary.json").read_text())["source"]
    assert_same(whole(Choice.from_document(source).open(folder / "p10_ecg")), [ECG, -SCG])


def test_info_lists_and_draws_both_files(tmp_path, cli):
    ecg, scg = hea(tmp_path, "II", ECG, START), hea(tmp_path, "az", SCG, START + timedelta(seconds=0.25))
    result = cli("info", ecg, "--scg-from", scg, "--plot", tmp_path / "a.svg")
    assert "The SCG starts 0.25 s after the ECG." in result.out
    assert all(
        title in (tmp_path / "a.svg").read_text() for title in ("II, channel 0: II", "az, channel 0: az")
    )
    cli("info", ecg, "--plot", tmp_path / "II.dat").is_refusal("must end in .png")
