import re

import numpy as np
import pytest
import wfdb

from dtvd.recordings import open_recording
from dtvd.recordings.formats import wfdb as wfdb_reader
from dtvd.recordings.resampling import Resampler

CODES = np.random.default_rng(5).integers(-100, 100, (2, 1001))
SIGNALS = CODES / 100


@pytest.fixture
def small_reads(monkeypatch):
    monkeypatch.setattr(wfdb_reader, "_SAMPLES_PER_READ", 666)


@pytest.fixture
def save(tmp_path):
    def save(name="rec", codes=CODES, names=("II", "SCG"), storage="16"):
        count = len(names)
        wfdb.wrsamp(
            name,
            fs=1000,
            units=["mV"] * count,
            sig_name=list(names),
            d_signal=codes.T.copy(),
            fmt=[storage] * count,
            adc_gain=[100] * count,
            baseline=[0] * count,
            write_dir=str(tmp_path),
        )
        return tmp_path / f"{name}.hea"

    return save


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.mark.usefixtures("small_reads")
@pytest.mark.parametrize("storage", ["16", "24", "80", "212", "516"])
def test_storage_formats(storage, save, read):
    np.testing.assert_array_equal(read(save(storage=storage)), SIGNALS)


@pytest.mark.parametrize("suffix", [".hea", ".dat", ""])
def test_a_record_goes_by_any_of_its_names(suffix, save, read):
    np.testing.assert_array_equal(read(save().with_suffix(suffix), ecg="scg", scg="0"), SIGNALS[::-1])


@pytest.mark.usefixtures("small_reads")
def test_a_header_without_a_length(save, read):
    np.testing.assert_array_equal(read(edited(save(), " 1001\n", "\n")), SIGNALS)


@pytest.mark.usefixtures("small_reads")
def test_progress_rises_to_one(save):
    recording = open_recording(save())
    progress = [recording.progress for _ in recording.blocks()]
    assert progress == pytest.approx([333 / 1001, 666 / 1001, 999 / 1001, 1])


def test_an_invalid_sample_is_nan(save, read):
    codes = CODES.copy()
    codes[1, 7] = -32768
    assert np.argwhere(np.isnan(read(save(codes=codes)))).tolist() == [[1, 7]]


@pytest.mark.usefixtures("small_reads")
def test_signals_of_different_rates_stay_aligned(tmp_path, read):
    time_ms = np.arange(0, 4000, 2).reshape(-1, 2)
    np.column_stack((time_ms, time_ms[:, 0])).astype("<i2").tofile(tmp_path / "rec.dat")
    path = tmp_path / "rec.hea"
    path.write_text("rec 2 250 1000\nrec.dat 16x2 1 16 0 0 0 0 ECG\nrec.dat 16 1 16 0 0 0 0 SCG\n")
    np.testing.assert_array_equal(read(path), [np.arange(3997)] * 2)
    assert (open_recording(path).source_rate_hz, open_recording(path).lookahead_ms) == (500, 3)


def test_segments_keep_their_places_and_what_they_lack_is_nan(tmp_path, save, read):
    save("swapped", CODES[::-1], ("SCG", "II"))
    save("lone", CODES[:1], ("II",))
    (tmp_path / "layout.hea").write_text("layout 2 1000 0\n~ 0 1 16 0 0 0 0 II\n~ 0 1 16 0 0 0 0 SCG\n")
    path = tmp_path / "whole.hea"
    path.write_text("whole/4 2 1000 2052\nlayout 0\nswapped 1001\n~ 50\nlone 1001\n")
    expected = np.hstack((SIGNALS, np.full((2, 50), np.nan), SIGNALS * [[1], [np.nan]]))
    np.testing.assert_array_equal(read(path), expected)


def test_a_missing_or_foreign_segment_is_named(tmp_path, save, refusal):
    save("first")
    path = tmp_path / "whole.hea"
    path.write_text("whole/2 2 1000 2002\nfirst 1001\nsecond 1001\n")
    assert "second.hea is missing" in refusal(path)
    edited(save("second"), " 1000 ", " 500 ")
    assert "second.hea has a different rate" in refusal(path)
    assert "segments have 2002" in refusal(edited(path, "2002", "3000"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rec.dat", "gone.dat", "gone.dat is missing"),
        ("rec.dat", "../rec.dat", "not a valid WFDB header"),
        (" 1000 1001", "", "record line"),
        (" 1000 ", " fast ", "record line"),
        (" 1000 ", " 1 ", "gives 1 Hz"),
        ("rec 2", "rec 3", "announces 3"),
        (".dat 16", ".dat 99", "format 99"),
        (".dat 16", ".dat 8", "format 8"),
        (".dat 16", ".dat 516", "cannot be decoded"),
    ],
)
def test_a_bad_header_names_its_cause(old, new, cause, save, refusal):
    assert re.search(cause, refusal(edited(save(), old, new)))


def test_a_rate_must_agree_with_the_header(save, read, refusal):
    assert "contradicts" in refusal(save(), rate_hz=360)
    np.testing.assert_array_equal(read(save(), rate_hz=1000), SIGNALS)


def test_a_signal_file_without_its_header(save, refusal):
    path = save()
    path.unlink()
    assert "rec.hea is not beside it" in refusal(path.with_suffix(".dat"))


def test_a_path_that_wfdb_would_take_for_a_url_is_refused(tmp_path, save, refusal):
    assert "'::'" in refusal(save().rename(tmp_path / "a::b.hea"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("03700181", "MCL1"),
        ("a103l-no-len", "II"),
        ("mixedsignals", "II"),
        ("test01_00s_skew", "ECG_2"),
        ("test01_00s_skewframe", "ECG_1"),
        ("multi-segment/041s/041s", "III"),
        ("multi-segment/s25047/s25047-2704-05-04-10-44", "V"),
    ],
)
def test_real_records_read_in_pieces_as_wfdb_reads_them_whole(name, channel, real_data, read, monkeypatch):
    path = real_data / "formats" / "wfdb" / name
    whole = wfdb.rdrecord(str(path), channel_names=[channel], smooth_frames=False)
    monkeypatch.setattr(wfdb_reader, "_SAMPLES_PER_READ", whole.sig_len)
    expected = Resampler(whole.fs * whole.samps_per_frame[0]).push(whole.e_p_signal[0])
    np.testing.assert_array_equal(read(path, ecg=channel, need_scg=False)[0], expected)
