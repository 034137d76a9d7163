from dataclasses import replace

import numpy as np
import pytest

from simulators.daq import ECG_RANGE_MV, SimulatedDaq
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS


@pytest.mark.parametrize("name", SCENARIOS)
def test_output_does_not_depend_on_how_reads_are_cut(name):
    scenario = replace(SCENARIOS[name], onset_s=1.5)
    whole, cut = SimulatedDaq(Patient(2, scenario)), SimulatedDaq(Patient(2, scenario))
    for daq in (whole, cut):
        for start_s in (0.7003, 1.4, 2.9):
            daq.vibrator.switch_on(start_s, 40, 60, planned_stop_s=start_s + 0.4)
            daq.vibrator.switch_off(start_s + 0.4)
    sizes = [*np.random.default_rng(0).choice([0, 1, 4, 4, 33, 300], 60), 2500]
    assert np.array_equal(np.hstack([cut.read(n) for n in sizes]), whole.read(sum(sizes)))
    assert cut.samples_read == sum(sizes)
    assert cut.patient.take_beats() == whole.patient.take_beats()


def test_samples_are_the_patients_in_16_bit_steps():
    step_mv = ECG_RANGE_MV / 2**15
    ecg_mv = SimulatedDaq(Patient(0)).read(2000).ecg_mv
    assert ecg_mv / step_mv == pytest.approx(np.rint(ecg_mv / step_mv))
    assert 0.5 < np.std(ecg_mv - Patient(0).read(2000).ecg_mv) / step_mv < 2


@pytest.mark.parametrize("seed", range(5))
def test_vibration_swamps_the_scg(seed):
    daq = SimulatedDaq(Patient(seed))
    daq.vibrator.switch_on(2.0)
    assert 10 * np.ptp(daq.read(2000).scg_m_s2) < np.ptp(daq.read(2000).scg_m_s2)


def test_a_lead_off_clips_the_ecg_until_it_is_back():
    scenario = replace(SCENARIOS["lead-off"], onset_s=1, duration_s=2)
    ecg_mv = SimulatedDaq(Patient(0, scenario)).read(8000).ecg_mv
    assert np.unique(ecg_mv[1100:3000]) == pytest.approx([ECG_RANGE_MV], abs=0.001)
    assert ecg_mv[6000:] == pytest.approx(Patient(0).read(8000).ecg_mv[6000:], abs=0.02)
