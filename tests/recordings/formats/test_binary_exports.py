import gzip
import os
import pickle
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from scipy import io

from dtvd.recordings import open_recording, reader, workbook
from dtvd.recordings.spreadsheet import read_sheet
from tests.recordings import exports
from tests.recordings.exports import labchart_variables, xdf_bytes
from tests.recordings.signals import ECG, SCG, SIGNALS, assert_same, joined, whole

TIME_S = np.arange(600) / 1000
HALVES = [SIGNALS[:, :400], SIGNALS[:, 400:]]
ONE_BLOCK = labchart_variables([SIGNALS], [1000, 1000])
LABCHART = {
    "one block": (ONE_BLOCK, SIGNALS),
    "inside a struct": ({"visit": ONE_BLOCK}, SIGNALS),
    "two blocks": (labchart_variables(HALVES, [1000, 1000], [0, 0.65]), joined(250)),
    "blocks a day apart": (labchart_variables(HALVES, [1000, 1000], [0, 86_400]), joined(2000)),
    "a channel that is always off": (
        labchart_variables([[ECG, None, SCG]], [1000, 0, 1000], titles=("ECG", "Channel 2", "SCG")),
        SIGNALS,
    ),
    "a channel that is off in one block": (
        labchart_variables([[ECG[:400], None], HALVES[1]], [1000, 1000], [0, 0.4]),
        [ECG, np.where(TIME_S < 0.4, np.nan, SCG)],
    ),
    "two rates": (labchart_variables([[ECG, TIME_S[::2]]], [1000, 500]), [ECG[:599], TIME_S[:599]]),
    "16 bits": (
        ONE_BLOCK
        | {"data": np.rint(ONE_BLOCK["data"] * 1000 - 7).astype("i2")}
        | {"scaleunits": np.full((2, 1), 0.001), "scaleoffset": np.full((2, 1), 7.0)},
        SIGNALS,
    ),
    "a matrix for each block": (
        {
            f"{name}_block{number}": value
            for number, signals, start_s in ((1, HALVES[0], 1.7e9), (2, HALVES[1], 1.7e9 + 0.65))
            for name, value in (
                ("data", signals),
                ("titles", np.array(["ECG", "SCG"])),
                ("ticktimes", start_s + TIME_S[: signals.shape[1]]),
            )
        },
        joined(250),
    ),
}


@pytest.mark.parametrize("layout", LABCHART)
def test_a_labchart_matlab_export_is_cut_into_its_channels(layout, tmp_path, read):
    variables, expected = LABCHART[layout]
    io.savemat(path := tmp_path / "export.mat", variables)
    assert_same(read(path), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dataend": np.array([[600.0], [1201]])}, "point outside its data"),
        ({"samplerate": np.zeros((2, 1))}, "has no rate"),
        ({"titles": 3}, "lacks the variable titles"),
        (LABCHART["two blocks"][0] | {"samplerate": np.array([[1000.0, 500]] * 2)}, "changes between blocks"),
    ],
)
def test_a_labchart_matlab_export_that_does_not_add_up_is_refused(change, cause, tmp_path, refusal):
    io.savemat(path := tmp_path / "export.mat", ONE_BLOCK | change)
    assert cause in refusal(path)


def test_damage_that_would_crash_scipy_is_refused(tmp_path, save, refusal):
    io.savemat(tmp_path / "a.mat", ONE_BLOCK)
    damaged = (tmp_path / "a.mat").read_bytes().replace(b"data\x09\0", b"data\x09#")
    assert refusal(save(damaged, "b.mat")) == "is damaged at byte 176"


BY_NUMBER = {"ecg": "0", "scg": "1", "rate_hz": 1000}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (SIGNALS, BY_NUMBER),
        (np.asfortranarray(SIGNALS.T.astype(">f4")), BY_NUMBER),
        (np.column_stack((TIME_S, ECG, SCG)), {"ecg": "1", "scg": "2"}),
        (np.rec.fromarrays((TIME_S, ECG, SCG), names="t,ECG,SCG"), {}),
        ({"ecg": ECG, "scg": SCG[:, None], "fs": 1000, "notes": {"age": 61}}, {}),
        ({"data": SIGNALS.T, "labels": ["ECG", "SCG"], "sampling_rate": [1000.0]}, {}),
        ({"ecg": ECG, "scg": SCG, "time": np.datetime64("2024-01-01", "ms") + np.arange(600)}, {}),
    ],
)
def test_numpy_files_as_people_save_them(content, options, tmp_path, read):
    with (path := tmp_path / "arrays").open("wb") as file:
        np.savez(file, **content) if isinstance(content, dict) else np.save(file, content)
    assert_same(read(path, **options))


def test_one_message_names_every_option_that_a_bare_array_needs(tmp_path, refusal):
    np.save(path := tmp_path / "a.npy", SIGNALS)
    assert all(option in refusal(path) for option in ("--ecg", "--scg", "--rate", "--plot"))


def test_nothing_is_ever_unpickled(tmp_path, refusal):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "unpickled",)

    np.save(tmp_path / "a.npy", np.array([MakesFolder()]))
    np.savez(tmp_path / "b.npz", ecg=np.array([MakesFolder()]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(MakesFolder()))
    for name in ("a.npy", "b.npz", "c.npy"):
        assert "unsafe to open" in refusal(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_what_unpacks_to_far_more_than_it_is_is_refused(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(reader, "_SMALL_BYTES", 10**6)
    np.savez_compressed(tmp_path / "a.npz", ecg=np.zeros(500_000))
    io.savemat(tmp_path / "a.mat", {"inside": {"ecg": np.zeros(500_000)}}, do_compression=True)
    with zipfile.ZipFile(
        exports.workbook(tmp_path / "a.xlsx", a=[[1]]), "a", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("xl/more.xml", " " * 4_000_000)
    for name in ("a.npz", "a.mat", "a.xlsx"):
        assert "unpacks to more than 1 MB" in refusal(tmp_path / name)


def test_xdf_streams_meet_on_the_recorders_clock_despite_offset_drift_jitter_and_a_dropout(save):
    """Both signals are the true time, so any error in aligning them shows as a difference."""
    rng = np.random.default_rng(0)
    ecg_s, scg_s = np.arange(10_000) / 500, 0.3023 + np.arange(4000) / 200.1
    scg_s = scg_s[(scg_s < 9) | (scg_s > 9.2)]
    held_up_s = np.where((ecg_s > 4) & (ecg_s < 4.05), 4.05 - ecg_s, 0)
    content = xdf_bytes(
        ("Polar ECG", [], 500, 900 + ecg_s + held_up_s, [ecg_s], 0.0),
        (
            "Accel",
            "XYZ",
            200,
            900 + scg_s + rng.normal(0, 0.002, len(scg_s)),
            [0 * scg_s, 0 * scg_s, scg_s],
            -77.7,
        ),
    )
    recording = open_recording(save(content, "a.xdf"))
    ecg, scg = whole(recording)[:, :19_990]
    assert (recording.ecg_channel, recording.scg_channel) == ("Polar ECG", "Accel/Z")
    assert np.abs(ecg - np.arange(len(ecg)) / 1000).max() < 0.0005
    assert np.nanmax(np.abs(scg - ecg)) < 0.0005
    assert np.isnan(scg[[0, 295, 9010, 9190]]).all()
    assert np.isnan(scg).sum() == pytest.approx(501, abs=20)


def test_jitter_alone_changes_no_sample_of_an_xdf_stream(save, read):
    stamps_s = 900 + TIME_S + np.random.default_rng(0).normal(0, 0.001, (2, 600))
    streams = [("ECG", [], 1000, stamps_s[0], [ECG], 0.0), ("SCG", [], 1000, stamps_s[1], [SCG], 12.5)]
    assert_same(read(save(xdf_bytes(*streams), "a.xdf")))


def test_an_xdf_file_without_signals_is_refused(save, refusal):
    assert "no stream of numeric samples" in refusal(save(xdf_bytes(), "a.xdf"))


ROWS = np.column_stack((TIME_S, ECG, SCG)).tolist()
SHEETS = {
    "a title, an empty row and an empty column": [
        ["Patient 7"],
        [],
        *([None, *r] for r in [["t", "ECG", "SCG"], *ROWS]),
    ],
    "units and a note": [["Time", "ECG", "SCG", "note"], ["s", "mV", "g"], [*ROWS[0], "at\nrest"], *ROWS[1:]],
    "dates": [["when", "ECG", "SCG"], *([exports.START + timedelta(seconds=t), *r] for t, *r in ROWS)],
    "numbers as text": [["time", "ECG", "SCG"], *([str(cell).replace(".", ",") for cell in r] for r in ROWS)],
    "a CSV in one column": [["time,ECG,SCG"], *([",".join(map(str, row))] for row in ROWS)],
    "pasted from AcqKnowledge": [
        r.split("\t") for r in exports.acqknowledge_text(ECG, SCG, 1000).splitlines()
    ],
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_sheets_as_people_keep_them(sheet, tmp_path):
    recording = open_recording(exports.workbook(tmp_path / "a.xlsx", notes=[["age", 61]], data=SHEETS[sheet]))
    assert_same(whole(recording))
    assert not recording.warnings


def test_a_workbook_names_the_sheets_it_left_unread_and_has_a_limit(tmp_path, refusal, monkeypatch):
    header = [["time", "ECG", "SCG"]]
    path = exports.workbook(tmp_path / "a.xlsx", before=header + ROWS[:100], after=header + ROWS[:120])
    assert "'after', was read, and not 'before'" in open_recording(path).warnings[0]
    monkeypatch.setattr(workbook, "_MOST_CELLS", 600)
    assert "600 cells in all" in refusal(path)


def test_a_small_table_is_found_in_a_workbook(tmp_path):
    path = exports.workbook(
        tmp_path / "a.xlsx", notes=[["x"]], people=[["Cohort"], ["Record", "Age"], ["a, b", 61.5]]
    )
    (row,) = read_sheet(path, "record", "age")
    assert (row.line, row.text("record"), row.number("age")) == (3, "a, b", 61.5)


@pytest.mark.parametrize(
    ("name", "content", "kind", "way"),
    [
        ("a.csv", gzip.compress(b"t,ECG\n"), "gzip", "unpack"),
        ("a.adicht", bytes(range(256)), "LabChart", "export it as a text or MATLAB file"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "Excel", ".xlsx"),
        ("a", bytes(128) + b"DICM\2\0", "DICOM", "EDF"),
        ("a.dat", b"PAR1\x15\4\0\0", "Parquet", "CSV"),
        ("a.h5", b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5", "EDF"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_named_with_a_way_on(name, content, kind, way, save, refusal):
    named, _, advice = refusal(save(content, name)).partition("; ")
    assert kind in named
    assert way in advice
