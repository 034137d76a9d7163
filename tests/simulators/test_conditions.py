"""Pacing, blocks, gallops, ventricular rhythms, a held breath and miswiring: the signals, and their truth."""

import numpy as np
import pytest

from simulators.heart import breathing_spans
from simulators.patient import Patient
from simulators.scenarios import Scenario


def run(seconds=10, seed=2, onset_s=0, **fields):
    patient = Patient(seed, Scenario("", onset_s=onset_s, **fields), heart_rate_bpm=60)
    return patient.read(1000 * seconds), patient.take_beats()


def mean_beat(samples, beats, from_ms=-400, to_ms=600):
    lags_ms = np.arange(from_ms, to_ms)
    return np.mean([samples[round(1000 * beat.r_s) + lags_ms] for beat in beats[1:-1]], axis=0)


def spikes_mv(seconds=10, **fields):
    """The spikes alone: what is left when the same beats with no spikes are taken away."""
    signals, beats = run(seconds, **fields)
    return signals.ecg_mv - run(seconds, **fields | {"spike_height": 0})[0].ecg_mv, beats


def mean_ms(beats, closure):
    return np.mean([1000 * (getattr(beat, closure) - beat.r_s) for beat in beats])


def qrs_width_ms(**fields):
    signals, beats = run(p_wave_height=0, spike_height=0, **fields)
    qrs_mv = mean_beat(signals.ecg_mv, beats, -130, 110)
    return np.ptp(np.flatnonzero(abs(qrs_mv - qrs_mv[0]) > 0.15 * abs(qrs_mv[130] - qrs_mv[0])))


@pytest.mark.parametrize(
    ("pacing", "leads_ms", "kind"),
    [("atrial", [200], "N"), ("ventricular", [80], "P"), ("dual", [240, 80], "P")],
)
def test_a_spike_comes_before_each_paced_chambers_wave(pacing, leads_ms, kind):
    added_mv, beats = spikes_mv(pacing=pacing, pr_ms=160)
    for beat in beats[1:]:
        before_mv = added_mv[round(1000 * beat.r_s) - np.arange(400)]
        assert np.flatnonzero(before_mv > 1)[::-1] == pytest.approx(leads_ms, abs=15)
    assert {beat.kind for beat in beats} == {kind}


def test_a_pacemaker_keeps_its_own_rate_and_its_narrow_spikes_can_fall_between_samples():
    added_mv, beats = spikes_mv(40, pacing="atrial", spike_ms=0.4, spike_height=-5)
    assert np.ptp(np.diff([beat.r_s for beat in beats])) < 1e-6
    assert np.count_nonzero(added_mv < -1) / len(beats) == pytest.approx(0.4, abs=0.1)
    assert 0 < added_mv.max() < 0.1 * -added_mv.min()  # the recharge tail


@pytest.mark.parametrize(("amplifier_hz", "width_ms"), [(None, 2), (150, 3), (40, 7)])
def test_an_amplifier_smears_a_spike_of_the_given_height(amplifier_hz, width_ms):
    added_mv, beats = spikes_mv(pacing="atrial", spike_ms=2, amplifier_hz=amplifier_hz)
    assert np.count_nonzero(added_mv > added_mv.max() / 2) / len(beats) == pytest.approx(width_ms, abs=1.2)
    assert added_mv.max() == pytest.approx(spikes_mv(pacing="atrial")[0].max(), rel=0.05)


@pytest.mark.parametrize("fields", [{"pacing": "ventricular"}, {"bundle_branch_block": "left"}], ids=str)
def test_a_late_left_ventricle_has_a_wide_qrs_and_late_closures(fields):
    assert qrs_width_ms(**fields) > qrs_width_ms() + 40
    for closure in ("mc_s", "ac_s"):
        assert mean_ms(run(**fields)[1], closure) > mean_ms(run()[1], closure) + 8


@pytest.mark.parametrize("block", ["right", "right-v1"])
def test_a_right_block_widens_the_qrs_and_leaves_the_valves_alone(block):
    assert qrs_width_ms(bundle_branch_block=block) > qrs_width_ms() + 30
    for blocked, usual in zip(run(onset_s=3, bundle_branch_block=block)[1], run()[1], strict=False):
        assert (blocked.mc_s, blocked.ac_s) == pytest.approx((usual.mc_s, usual.ac_s), abs=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("block", ["left", "right", "right-v1"])
def test_true_r_is_the_dominant_peak_in_a_block(block, seed):
    signals, beats = run(seed=seed, bundle_branch_block=block, p_wave_height=0)
    qrs_mv = mean_beat(signals.ecg_mv, beats, -130, 110)
    assert np.argmax(abs(qrs_mv - qrs_mv[0])) == pytest.approx(130, abs=3)


def test_the_p_wave_has_the_given_height_width_and_pr_interval():
    (signals, beats), (bare, _) = run(p_wave_height=2, p_wave_ms=80, pr_ms=400), run(p_wave_height=0)
    p_mv, qrs_mv = (
        mean_beat(signals.ecg_mv - bare.ecg_mv, beats, -600, 0),
        mean_beat(bare.ecg_mv, beats, -99, 1),
    )
    visible_ms = np.flatnonzero(p_mv > 0.044 * p_mv.max()) - 600
    assert p_mv.max() == pytest.approx(2 * abs(qrs_mv[-1] - qrs_mv[0]), rel=0.1)
    assert (visible_ms[0], np.ptp(visible_ms)) == (pytest.approx(-442, abs=11), pytest.approx(80, abs=3))


@pytest.mark.parametrize("delay_ms", [80, -220, -900])
def test_a_delay_moves_the_ecg_and_neither_the_scg_nor_the_truth(delay_ms):
    (moved, beats), (usual, usual_beats) = run(ecg_delay_ms=delay_ms), run()
    assert beats == usual_beats
    assert np.array_equal(moved.scg_m_s2, usual.scg_m_s2)
    shifted_mv = mean_beat(moved.ecg_mv, beats, delay_ms - 300, delay_ms + 400)
    assert shifted_mv == pytest.approx(mean_beat(usual.ecg_mv, beats, -300, 400), abs=0.05)


def test_swapped_cables_exchange_the_voltages():
    swapped, usual = run(2, swapped_cables=True)[0], run(2)[0]
    assert swapped.ecg_mv / 10 == pytest.approx(usual.scg_m_s2 / 19.62)
    assert swapped.scg_m_s2 / 19.62 == pytest.approx(usual.ecg_mv / 10)


def test_the_third_sound_follows_ac_and_the_fourth_follows_the_p_wave():
    def loudest_ms(sound, **fields):
        signals, beats = run(**{sound: 1}, **fields)
        return np.argmax(abs(mean_beat(signals.scg_m_s2 - run(**fields)[0].scg_m_s2, beats))) - 400

    assert 105 < loudest_ms("third_sound") - mean_ms(run()[1], "ac_s") < 195
    assert -95 < loudest_ms("fourth_sound") < -25
    assert loudest_ms("fourth_sound", pr_ms=300) == loudest_ms("fourth_sound", pr_ms=150) - 150


@pytest.mark.parametrize("bpm", [110, 170, 220])
def test_a_run_of_ventricular_tachycardia_has_its_rate_and_ends(bpm):
    _, beats = run(15, onset_s=3, duration_s=6, rhythm="ventricular-tachycardia", tachycardia_bpm=bpm)
    run_s = [beat.r_s for beat in beats if beat.kind == "V"]
    assert 60 / np.diff(run_s) == pytest.approx(bpm, rel=0.03)
    assert 3 < run_s[0] < run_s[-1] < 9.6
    assert beats[-1].kind == "N"
    assert np.all(np.diff([(beat.mc_s, beat.ac_s) for beat in beats]) > 0.05)


@pytest.mark.parametrize(("rhythm", "regular"), [("flutter", True), ("fibrillation", False)])
def test_ventricular_flutter_and_fibrillation_have_waves_and_no_beats(rhythm, regular):
    signals, beats = run(16, onset_s=2, duration_s=12, rhythm=f"ventricular-{rhythm}")
    assert {beat.r_s // 2 for beat in beats} == {0, 7}
    waves_mv = signals.ecg_mv[3000:13_000]
    assert 3 < np.argmax(abs(np.fft.rfft(waves_mv - waves_mv.mean()))) / 10 < 8
    heights_mv = np.ptp(waves_mv.reshape(-1, 250), axis=1)
    assert (heights_mv.std() < 0.1 * heights_mv.mean()) == regular


@pytest.mark.parametrize(("hold", "level"), [("in", 1), ("out", -1)])
def test_the_spans_say_when_the_breath_is_held(hold, level):
    fields = {"onset_s": 8, "duration_s": 10, "breath_hold": hold}
    breath, free = run(28, **fields)[0].respiration, run(28)[0].respiration
    spans = breathing_spans(Scenario("", **fields), 28)
    assert [span.label for span in spans] == ["breathing", "breathing", "hold"]
    for start_s, end_s, label in spans:
        span = slice(round(1000 * start_s), round(1000 * end_s))
        assert np.allclose(breath[span], level if label == "hold" else free[span])
    assert breathing_spans(Scenario("", **fields), 5) == [(0, 5, "breathing")]


@pytest.mark.parametrize("fields", [{"spike_ms": 0}, {"pr_ms": -1}, {"ecg_delay_ms": float("nan")}], ids=str)
def test_an_impossible_size_is_refused(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Scenario("", **fields)
