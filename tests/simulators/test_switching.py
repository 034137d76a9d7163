"""A change of scenario in mid-run."""

from itertools import cycle, islice

import numpy as np
import pytest

from simulators.daq import ECG_RANGE_MV, SimulatedDaq
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS


def person(scenario="steady"):
    return Patient(1, SCENARIOS[scenario], heart_rate_bpm=70)


def rate_bpm(beats):
    return 60 / np.diff([beat.r_s for beat in beats]).mean()


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_switch_and_the_way_back_leave_no_step_in_the_signals(name):
    switched, left_alone = person(), np.array(person().read(6000))
    before = np.array(switched.read(4300))
    switched.switch(SCENARIOS[name])
    during = np.array(switched.read(3400))
    switched.switch(SCENARIOS["steady"])
    signals = np.hstack([before, during, switched.read(2000)])
    assert np.array_equal(signals[:, :4600], left_alone[:, :4600])
    steps, usual = np.abs(np.diff(signals)), np.abs(np.diff(left_alone)).max(axis=1)
    hum_mv = 0.1 if SCENARIOS[name].mains_mv else 0
    for seam in (5000, 8000):
        assert np.all(steps[:, seam - 2 : seam].max(axis=1) <= usual + np.array([hum_mv, 0, 0]))


def test_the_rate_rises_and_returns_beat_by_beat():
    patient = person()
    for name, bpm in (("rate-step", 90), ("steady", 70)):
        patient.switch(SCENARIOS[name])
        patient.read(20_000)
        beats = patient.take_beats()
        assert rate_bpm(beats[-12:]) == pytest.approx(bpm, rel=0.06)
        assert np.abs(np.diff([beat.r_s for beat in beats], 2)).max() < 0.1


def test_a_switch_calls_off_the_first_scenario_and_a_stopped_heart_restarts():
    patient = person("lead-off")
    patient.switch(SCENARIOS["asystole"])
    assert patient.read(50_000).ecg_mv.max() < ECG_RANGE_MV
    assert not patient.take_beats()
    patient.switch(SCENARIOS["steady"])
    patient.read(10_000)
    assert rate_bpm(patient.take_beats()) == pytest.approx(70, rel=0.1)


def test_a_lead_stays_off_until_the_next_switch():
    patient = person()
    patient.switch(SCENARIOS["lead-off"])
    assert patient.read(40_000).ecg_mv[200:].min() > ECG_RANGE_MV
    patient.switch(SCENARIOS["steady"])
    assert patient.read(6000).ecg_mv[3000:].max() < 3


def test_a_stuck_vibrator_comes_free():
    daq = SimulatedDaq(person())
    daq.switch(SCENARIOS["stuck-vibrator"])
    daq.vibrator.switch_on(0.2)
    daq.vibrator.switch_off(0.5)
    assert daq.read(2000).scg_m_s2[1000:].std() > 1
    daq.switch(SCENARIOS["steady"])
    assert daq.read(2000).scg_m_s2[100:].std() < 0.2


def test_endless_switching_keeps_a_plausible_heart_and_little_memory():
    patient = person()
    for name in islice(cycle(["rate-step", "rate-ramp"]), 200):
        patient.switch(SCENARIOS[name])
        patient.read(1000)
    assert 90 < rate_bpm(patient.take_beats()[-30:]) < 105
    assert len(patient._course.stretches) < 60
