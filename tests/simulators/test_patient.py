import gc
import subprocess
import sys
import tracemalloc
from collections import namedtuple

import numpy as np
import pytest
from scipy import signal

from simulators.patient import Patient
from simulators.scenarios import SCENARIOS

Person = namedtuple("Person", "patient ecg_mv scg_m_s2 respiration r_s mc_s ac_s")


@pytest.fixture(scope="module")
def people():
    def record(patient):
        signals = patient.read(45_000)
        return Person(patient, *signals, *np.array([beat[:3] for beat in patient.take_beats()[1:-1]]).T)

    return [record(Patient(seed)) for seed in range(40)]


def ensemble(samples, marks_s, before_ms, after_ms):
    return samples[np.rint(1000 * marks_s).astype(int)[:, None] + np.arange(-before_ms, after_ms)].mean(0)


def test_a_seed_fixes_the_person():
    assert np.array_equal(Patient(1).read(2000), Patient(1).read(2000))
    assert not np.allclose(Patient(1).read(2000), Patient(2).read(2000))


def test_a_beat_is_handed_over_once_and_as_soon_as_its_r_is_read():
    whole, cut = Patient(3), Patient(3)
    whole.read(7000)
    beats = []
    for start_ms in range(0, 7000, 7):
        cut.read(7)
        taken = cut.take_beats()
        assert all(start_ms <= 1000 * beat.r_s < start_ms + 7 for beat in taken)
        beats += taken
    assert len(beats) >= 5
    assert beats == whole.take_beats()


def test_memory_does_not_grow():
    patient = Patient(0, SCENARIOS["loose-accelerometer"])

    def held_bytes_after(seconds):
        patient.read(1000 * seconds)
        patient.take_beats()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early_bytes, late_bytes = held_bytes_after(20), held_bytes_after(100)
    finally:
        tracemalloc.stop()
    assert late_bytes - early_bytes < 15_000  # one leaked wave per beat would be more


def test_true_r_is_the_dominant_peak_of_either_polarity(people):
    upright = 0
    for person in people:
        qrs_mv = ensemble(person.ecg_mv, person.r_s, 70, 70)
        qrs_mv -= qrs_mv[0]
        assert np.argmax(abs(qrs_mv)) - 70 == pytest.approx(0, abs=2)
        upright += qrs_mv[70] > 0
    assert 0.6 < upright / len(people) < 0.95


def test_intervals_are_physiological(people):
    offsets_ms = []
    for person in people:
        r_mc_ms = 1000 * (person.mc_s - person.r_s)
        assert 10 <= r_mc_ms.min() < r_mc_ms.max() <= 45
        bpm = 60 / np.diff(person.r_s).mean()
        assert bpm == pytest.approx(person.patient.heart_rate_bpm, rel=0.05)
        offsets_ms.append(1000 * np.mean(person.ac_s - person.r_s) - (506 - 2.1 * bpm))
    assert abs(np.mean(offsets_ms)) < 8
    assert 14 < np.std(offsets_ms) < 25


def test_rr_varies_a_little_and_shortens_on_breathing_in(people):
    for person in people:
        rr_s = np.diff(person.r_s)
        assert 0.005 < rr_s.std() / rr_s.mean() < 0.05
        assert np.corrcoef(rr_s, person.respiration[(1000 * person.r_s[:-1]).astype(int)])[0, 1] < 0


def test_ac_follows_the_t_peak(people):
    for person in people:
        ecg_mv = ensemble(person.ecg_mv, person.ac_s, 150, 60)
        t_peak_ms = np.argmax(abs(ecg_mv - ecg_mv[-1])) - 150
        assert -130 < t_peak_ms < -10


def test_ac_is_half_way_up_the_diastolic_envelope(people):
    band = signal.butter(4, [20, 90], "bandpass", fs=1000, output="sos")
    errors_ms = []
    for person in people:
        envelope = abs(signal.hilbert(signal.sosfiltfilt(band, person.scg_m_s2)))
        edge = ensemble(envelope, person.ac_s, 80, 80)
        errors_ms.append(np.argmax(edge > (edge.min() + edge.max()) / 2) - 80)
    assert abs(np.median(errors_ms)) <= 3
    assert np.max(np.abs(errors_ms)) <= 7


def test_in_a_textbook_scg_mc_is_a_maximum_and_ac_a_minimum(people):
    textbook = [person for person in people if person.patient.textbook_scg]
    assert 0.45 < len(textbook) / len(people) < 0.75
    for person in textbook:
        assert np.argmax(ensemble(person.scg_m_s2, person.mc_s, 10, 10)) - 10 == pytest.approx(0, abs=4)
        assert np.argmin(ensemble(person.scg_m_s2, person.ac_s, 10, 10)) - 10 == pytest.approx(0, abs=4)


@pytest.mark.parametrize("bpm", [30, 180])
@pytest.mark.parametrize("name", ["ectopy", "bigeminy", "fibrillation"])
def test_systoles_never_overlap_even_at_the_extreme_rates(name, bpm):
    patient = Patient(5, SCENARIOS[name], heart_rate_bpm=bpm)
    assert np.isfinite(patient.read(75_000)).all()
    assert np.diff(np.ravel([beat[:3] for beat in patient.take_beats()])).min() > 0


@pytest.mark.parametrize(("name", "bpm"), [("steady", 0), ("steady", float("nan")), ("rate-ramp", 170)])
def test_an_impossible_rate_is_refused(name, bpm):
    with pytest.raises(ValueError, match="heart rate"):
        Patient(0, SCENARIOS[name], heart_rate_bpm=bpm)


def test_a_negative_read_is_refused():
    with pytest.raises(ValueError, match="-1 samples"):
        Patient(0).read(-1)


def test_listing_scenarios_does_not_load_numpy():
    code = "import sys, simulators.scenarios; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
