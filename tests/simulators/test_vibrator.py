from dataclasses import replace

import numpy as np
import pytest

from simulators.scenarios import SCENARIOS
from simulators.vibrator import RUN_DOWN_S, Vibrator

RUN_DOWN_MS = round(1000 * RUN_DOWN_S)


def driven(*bursts_s, name="steady", **drive):
    vibrator = Vibrator(0, replace(SCENARIOS[name], onset_s=1.0))
    for start_s, stop_s in bursts_s:
        vibrator.switch_on(start_s, **drive)
        vibrator.switch_off(stop_s)
    return vibrator


def shake_m_s2(vibrator):
    return vibrator.feedback(0, 3000)[1]


def test_shaking_rises_runs_down_and_is_then_still():
    shake = abs(shake_m_s2(driven((0.1, 0.4))))
    assert not shake[:101].any()
    assert 0 < shake[:106].max() < 0.7 * shake.max()
    assert shake[400:].max() > 0.1 * shake.max()
    assert not shake[400 + RUN_DOWN_MS + 1 :].any()


def test_amplitude_scales_the_shaking():
    assert shake_m_s2(driven((0, 1), amplitude=0.5)) == pytest.approx(shake_m_s2(driven((0, 1))) / 2)


def test_the_ecg_picks_up_the_drive_and_its_second_harmonic():
    ecg_mv, _, respiration = driven((0, 2), frequency_hz=40).feedback(500, 1000)
    assert list(np.argsort(-abs(np.fft.rfft(ecg_mv)))[:2]) == [40, 80]
    assert 0.02 < ecg_mv.max() < 0.15
    assert not respiration.any()


def test_a_sweep_reaches_its_end_frequency_and_stays_there():
    shake = shake_m_s2(driven((0, 3), frequency_hz=30, end_frequency_hz=70, planned_stop_s=2))
    cycles_each_second = [np.count_nonzero(np.diff(second > 0)) / 2 for second in shake.reshape(3, -1)]
    assert cycles_each_second == pytest.approx([40, 60, 70], abs=1)


def test_late_edges_act_as_if_on_time():
    on_time, late = driven((0.1, 0.3)).feedback(0, 400), Vibrator()
    assert not late.feedback(0, 104).any()
    late.switch_on(0.1)
    assert late.feedback(104, 200)[:, :196] == pytest.approx(on_time[:, 104:300])
    late.switch_off(0.3)
    assert late.feedback(304, 96) == pytest.approx(on_time[:, 304:])


def test_an_earlier_stop_cuts_the_burst_and_cancels_those_to_come():
    vibrator = driven((0.1, 0.5), (1.1, 1.5))
    vibrator.switch_off(0.3)
    assert np.array_equal(shake_m_s2(vibrator), shake_m_s2(driven((0.1, 0.3))))


def test_a_dead_vibrator_stops_in_mid_burst():
    shake = shake_m_s2(driven((0.8, 1.2), (2, 2.4), name="dead-vibrator"))
    assert np.flatnonzero(shake)[-1] == pytest.approx(1000 + RUN_DOWN_MS, abs=1)


def test_a_stuck_vibrator_shakes_on_from_its_next_burst():
    shake = shake_m_s2(driven((0.2, 0.6), (1.2, 1.6), (2.2, 2.6), name="stuck-vibrator"))
    assert np.array_equal(shake, shake_m_s2(driven((0.2, 0.6), (1.2, 9))))


@pytest.mark.parametrize(
    "drive", [{"frequency_hz": 0}, {"end_frequency_hz": 500}, {"amplitude": 1.1}, {"at_s": float("nan")}]
)
def test_an_impossible_drive_is_refused(drive):
    with pytest.raises(ValueError, match=r"drive|edge"):
        Vibrator().switch_on(**{"at_s": 0} | drive)
