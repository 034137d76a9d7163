"""Every format through the one interface: whole, with gaps, cut off, and damaged."""

import contextlib
import struct
import subprocess
import sys

import bioread
import numpy as np
import pytest
import wfdb
from nptdms import ChannelObject, TdmsWriter
from scipy import io

from dtvd.control.settings import Settings
from dtvd.offline.replay import replay
from dtvd.recordings import RecordingError, open_recording
from tests import synthetic
from tests.recordings import writers
from tests.recordings.writers import WRITERS

SECONDS = 12
TIME_S = np.arange(1000 * SECONDS) / 1000
ECG, SCG = np.sin(2 * np.pi * 1.3 * TIME_S), np.cos(2 * np.pi * 3.1 * TIME_S)
SIGNALS = np.array([ECG, SCG])


def same(found, expected=SIGNALS):
    np.testing.assert_allclose(found, expected, atol=2e-3)


def without(*spans):
    signals = SIGNALS.copy()
    for span in spans:
        signals[span] = np.nan
    return signals


def bursts_ms(path, **options):
    recording = open_recording(path, **options)
    outcome = replay(recording.blocks(), Settings(), synthetic.MODEL, lookahead_ms=recording.lookahead_ms)
    assert len(recording.warnings) == ("scg_from" in options)
    return np.array([(burst.start_sample, burst.stop_sample) for burst in outcome.bursts])


@pytest.fixture(scope="module")
def patient(real_data):
    """A minute of a real patient, its rate, and its bursts from the record's own samples."""
    record = wfdb.rdrecord(str(real_data / "patients" / "CP-44"))
    ecg, scg = record.p_signal[: 60 * record.fs].T
    assert record.fs == 256
    blocks = np.concatenate(list(open_recording(real_data / "patients" / "CP-44.hea").blocks()), axis=1)
    bursts = replay([blocks[:, :59_997]], Settings(), synthetic.MODEL, lookahead_ms=3.875).bursts
    return ecg, scg, record.fs, np.array([(burst.start_sample, burst.stop_sample) for burst in bursts])


@pytest.mark.long
@pytest.mark.parametrize("name", WRITERS)
def test_a_real_patient_gives_the_same_bursts_in_every_format(name, patient, tmp_path):
    *signals, expected_ms = patient
    WRITERS[name](tmp_path / name, *signals)
    found_ms = bursts_ms(tmp_path / name)
    assert len(found_ms) == len(expected_ms) > 30
    assert np.abs(found_ms - expected_ms).max() <= 2


@pytest.mark.long
def test_every_real_export_gives_the_bursts_of_the_plain_table(real_data):
    folder = real_data / "exports"
    expected_ms = bursts_ms(folder / "clean.csv")
    options = {name: {} for name in ("labchart.mat", "labchart.txt", "biopac.txt", "biopac-minutes.txt")}
    options["signals.npy"] = {"ecg": "0", "scg": "1", "rate_hz": 500}
    options["run_ecg"] = {"scg_from": folder / "run_acc"}
    for name in options:
        found_ms = bursts_ms(folder / name, **options[name])
        assert len(found_ms) == len(expected_ms) > 10, name
        assert np.abs(found_ms - expected_ms).max() <= 2, name


@pytest.mark.long
@pytest.mark.parametrize(
    "name", sorted(set(WRITERS) - {"v5.mat", "v73.mat", "labchart.mat", "arrays.npz", "book.xlsx"})
)
def test_a_file_that_is_cut_off_gives_what_is_whole_and_a_warning(name, tmp_path, read):
    WRITERS[name](path := tmp_path / name, ECG, SCG, 1000)
    whole = read(path)
    data = path.with_suffix(".dat") if name.endswith(".hea") else path
    content = data.read_bytes()
    cut = content.index(b"\n", len(content) * 3 // 4) - 3 if content.isascii() else len(content) * 3 // 4 + 1
    data.write_bytes(content[:cut])
    recording = open_recording(path)
    part = np.concatenate(list(recording.blocks()), axis=1)
    assert 8000 <= part.shape[1] <= 9500
    np.testing.assert_array_equal(part[0], whole[0, : part.shape[1]])
    assert "cut off" in recording.warnings[0]


@pytest.mark.long
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(name, tmp_path, read, capfd):
    WRITERS[name](path := tmp_path / name, ECG[:1000], SCG[:1000], 1000)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(40):
        damaged = bytearray(content[: rng.choice([len(content), rng.integers(1, len(content))])])
        for at in rng.integers(0, min(len(damaged), 800), 3):
            damaged[at] = rng.choice(list(b"\0\xff-9 \n"))
        path.write_bytes(damaged)
        with contextlib.suppress(RecordingError):
            assert not np.isinf(read(path)).any()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name",
    [
        "plain.edf",
        "waveforms.tdms",
        "v5.mat",
        "v73.mat",
        "plain.lvm",
        "opensignals.txt",
        "streams.xdf",
        "book.xlsx",
    ],
)
def test_the_content_decides_and_not_the_suffix(name, tmp_path, read):
    WRITERS[name](path := tmp_path / name, ECG[:1000], SCG[:1000], 1000)
    expected = read(path)
    np.testing.assert_array_equal(read(path.rename(tmp_path / "export.csv")), expected)


@pytest.mark.parametrize("name", WRITERS)
def test_a_rate_against_the_files_own_is_refused(name, tmp_path, refusal):
    WRITERS[name](tmp_path / name, ECG[:1000], SCG[:1000], 1000)
    assert "contradicts" in refusal(tmp_path / name, rate_hz=500)


@pytest.mark.parametrize("name", ["plain.edf", "waveforms.tdms"])
def test_signals_may_have_different_rates(name, tmp_path, read):
    WRITERS[name](tmp_path / name, ECG, SCG[::4], (1000, 250))
    same(read(tmp_path / name), SIGNALS[:, :-3])


@pytest.mark.parametrize("name", ["plus.edf", "plus.bdf"])
def test_a_pause_in_a_discontinuous_edf_is_lost_signal(name, tmp_path, read):
    WRITERS[name](path := tmp_path / name, ECG, SCG, 1000)
    header, body = (content := path.read_bytes())[:1024], content[1024:]
    size = len(body) // SECONDS
    path.write_bytes(
        header.replace(b"DF+C", b"DF+D").replace(b"12      1   ", b"10      1   ")
        + body[: 3 * size]
        + body[5 * size :]
    )
    same(read(path), without(np.s_[:, 3000:5000]))


@pytest.mark.parametrize(
    ("place", "field", "cause"),
    [
        (236, b"99999999", "would last"),
        (252, b"9999", "has 9999 channels"),
        (688, b"99999999" * 2, "data records of"),
    ],
)
def test_an_edf_header_with_absurd_sizes_is_refused_on_opening(place, field, cause, tmp_path):
    writers.edf(path := tmp_path / "a.edf", ECG, SCG, 1000)
    content = path.read_bytes()
    path.write_bytes(content[:place] + field + content[place + len(field) :])
    with pytest.raises(RecordingError, match=cause):
        open_recording(path)


def test_other_headers_with_absurd_sizes_are_refused_on_opening(tmp_path):
    writers.hea(header := tmp_path / "a.hea", ECG, SCG, 1000)
    header.write_text(header.read_text().replace(" 12000", " 12000000000000"))
    writers.acq(biopac := tmp_path / "a.acq", ECG, SCG, 1000)
    biopac.write_bytes(
        biopac.read_bytes().replace(struct.pack("<i", 12_000), struct.pack("<i", 2**31 - 1), 2)
    )
    io.savemat(matlab := tmp_path / "b.mat", {"ecg": ECG})
    matlab.write_bytes(
        matlab.read_bytes().replace(struct.pack("<ii", 1, 12_000), struct.pack("<ii", 9, 2**30))
    )
    (wide := tmp_path / "a.csv").write_text((",".join(["1"] * 2000) + "\n") * 5)
    for path in (header, biopac, matlab, wide):
        with pytest.raises(RecordingError, match=r"(would last|holds|has) .* limit"):
            open_recording(path)


def test_a_tdms_channel_that_starts_later_and_ends_sooner_keeps_its_place(tmp_path, read):
    writers.tdms(tmp_path / "a.tdms", ECG, SCG[250:9000], 1000, SECONDS, {"wf_start_offset": 0.25})
    same(read(tmp_path / "a.tdms"), without(np.s_[1, :250], np.s_[1, 9000:]))


@pytest.mark.parametrize("times", [TIME_S, np.datetime64("2026-01-01", "us") + np.arange(12_000) * 1000])
def test_a_tdms_time_channel_gives_the_rate_and_the_gaps(times, tmp_path, read):
    with TdmsWriter(str(path := tmp_path / "a.tdms")) as writer:
        vectors = {"Time": times, "ECG": ECG, "SCG": SCG}
        writer.write_segment(
            [ChannelObject("g", name, np.delete(v, np.s_[500:900])) for name, v in vectors.items()]
        )
    same(read(path), without(np.s_[:, 500:900]))


def test_a_tdms_increment_of_one_is_no_rate(tmp_path, read, refusal):
    with TdmsWriter(str(path := tmp_path / "a.tdms")) as writer:
        writer.write_segment(
            [ChannelObject("g", n, v, {"wf_increment": 1.0}) for n, v in (("ECG", ECG), ("SCG", SCG))]
        )
    assert "--rate" in refusal(path)
    same(read(path, rate_hz=1000))


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"ECG": ECG[:, None], "SCG": SCG[None, :], "sampleRate": 1000, "note": "rest"}, {}),
        ({"ecg": ECG, "scg": SCG, "t": TIME_S}, {}),
        ({"ecg": ECG, "scg": SCG, "dt": 0.001}, {}),
        ({"ecg": ECG, "scg": SCG}, {"rate_hz": 1000}),
        ({"trial": {"ecg": ECG, "acc_z": SCG, "fs": 1000}}, {}),
        ({"x": SIGNALS, "fs": 1000}, {"ecg": "0", "scg": "1"}),
        ({"x": np.column_stack((TIME_S, SCG, ECG))}, {"ecg": "2", "scg": "x(2)"}),
        ({"data": SIGNALS[::-1].T, "labels": ["SCG ", "ECG "], "isi": 1, "isi_units": "ms"}, {}),
        ({"data": SIGNALS.T, "channels": np.array(["II", "az"], dtype=object), "fs": 1000}, {}),
    ],
)
def test_matlab_files_as_people_lay_them_out(variables, options, tmp_path, read):
    io.savemat(tmp_path / "a.mat", variables)
    same(read(tmp_path / "a.mat", **options))


def test_a_struct_in_a_version_73_file_with_a_rate_for_each_signal(tmp_path, read):
    variables = {"s/ecg": ECG[None, :], "s/scg": SCG[::2, None], "s/fs_ecg": [[1000.0]], "s/scgFs": [[500.0]]}
    writers.hdf5_mat(tmp_path / "a.mat", {name: np.array(value) for name, value in variables.items()})
    same(read(tmp_path / "a.mat"), SIGNALS[:, :-1])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"ecg": ECG, "scg": SCG}, "give the rate with --rate"),
        ({"x": SIGNALS, "fs": 1000}, "choose one with --ecg"),
        ({"ecg": ECG, "scg": SCG[::2], "fs": 1000}, "their rates may differ"),
        ({"ecg": ECG, "scg": SCG, "fs": 1000, "rate": 500}, "give different rates"),
        ({"ecg": ECG, "scg": SCG, "fs": 500, "time_s": TIME_S}, "the stored rate 500 contradicts"),
        ({"note": "nothing here"}, "holds no signals"),
    ],
)
def test_a_matlab_file_that_leaves_doubt_is_refused(variables, cause, tmp_path, refusal):
    io.savemat(tmp_path / "a.mat", variables)
    assert cause in refusal(tmp_path / "a.mat")


@pytest.mark.parametrize("x_values", [False, True])
def test_a_pause_between_lvm_segments_is_lost_signal_even_over_midnight(x_values, tmp_path, read):
    writers.lvm(tmp_path / "a.lvm", ECG, SCG, 1000, x_values, segment_s=2, lost_segments=[1])
    same(read(tmp_path / "a.lvm"), without(np.s_[:, 2000:4000]))


@pytest.mark.parametrize("rate_hz", [256, 360, 512, 1024, 2000, 2048, 5000])
def test_the_six_decimals_of_delta_x_give_the_true_rate(rate_hz, tmp_path):
    writers.lvm(tmp_path / "a.lvm", ECG[:100], SCG[:100], rate_hz)
    assert open_recording(tmp_path / "a.lvm").source_rate_hz == rate_hz


def test_packets_that_opensignals_lost_leave_their_gap(tmp_path, read):
    writers.opensignals(tmp_path / "a.txt", ECG, SCG, 1000, lost=[*range(30, 39), 500])
    same((read(tmp_path / "a.txt") - 32768) / 32000, without(np.s_[:, 30:39], np.s_[:, 500]))


def test_a_compressed_biopac_file_with_three_rates(real_data):
    path = real_data / "formats" / "acq" / "physio-5.0.1-c.acq"
    ecg = np.concatenate([block[0] for block in open_recording(path, scg="3").blocks()])
    np.testing.assert_array_equal(ecg, bioread.read_file(str(path)).channels[1].data[: len(ecg)])
    assert len(ecg) > 61_800


@pytest.mark.parametrize("name", ["text.csv", "plain.edf"])
def test_info_imports_neither_the_controller_nor_another_formats_library(name, tmp_path):
    WRITERS[name](tmp_path / name, ECG[:1000], SCG[:1000], 1000)
    command = [sys.executable, "-X", "importtime", "-m", "dtvd", "info", tmp_path / name]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "numpy" in imported
    assert not {"dtvd.control", "scipy", "pydantic", "matplotlib", "wfdb", "openpyxl", "pyxdf"} & {*imported}
