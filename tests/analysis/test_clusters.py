import numpy as np
import pytest

from dtvd.analysis.api import Span, cluster_beats
from dtvd.analysis.clusters import dtw_distances
from dtvd.analysis.spans import low_energy_share
from dtvd.errors import InputError
from tests.analysis.rig import RR_MS, planted, wavelet

ONE, OTHER, THIRD = (
    wavelet(80, 20) + wavelet(350, 30) / 2,
    wavelet(80, 20) / 2 + wavelet(450, 40),
    wavelet(230, 12, 60),
)


def breath(at_s):
    return np.sin(2 * np.pi * 0.23 * at_s)


def test_two_planted_shapes_cluster_apart_and_follow_the_volume():
    full = breath(1 + np.arange(60) * RR_MS / 1000) > 0.3
    found = cluster_beats(
        planted([OTHER if flag else ONE for flag in full], respiration=breath), breathing="volume"
    )
    summary = found.summary()
    assert summary["clusters"] == full.astype(int).tolist()
    assert summary["elbow"] == 2
    assert summary["variability_change_percent"] < -70
    assert summary["boundary"]["cross_validated_accuracy"] > 0.9
    assert summary["boundary"]["volume_weight"] > 4 * abs(summary["boundary"]["flow_weight"])


def test_a_flow_channel_is_integrated_to_the_volume():
    emptying = np.cos(2 * np.pi * 0.23 * (1 + np.arange(60) * RR_MS / 1000)) > 0.3
    found = cluster_beats(
        planted([OTHER if flag else ONE for flag in emptying], respiration=breath), breathing="flow"
    )
    assert -found.boundary.weights[1] > 4 * abs(found.boundary.weights[0])


def test_shapes_that_ignore_breathing_are_told_at_chance():
    shapes = [(ONE, OTHER)[pick] for pick in np.random.default_rng(0).permutation([0, 1] * 50)]
    assert (
        cluster_beats(
            planted(shapes, respiration=breath), breathing="volume"
        ).boundary.cross_validated_accuracy
        < 0.65
    )


def test_three_shapes_put_the_elbow_at_three():
    assert cluster_beats(planted([ONE, OTHER, THIRD] * 10)).elbow == 3


def test_dtw_forgives_a_small_shift_and_not_another_shape():
    distances = dtw_distances([wave[::5].copy() for wave in (ONE, np.roll(ONE, 20), OTHER)])
    assert distances[0, 1] < 0.01 * distances[0, 2]


def test_the_energy_share_of_known_tones():
    at_s = np.arange(1000) / 1000
    tones = sum(height * np.sin(2 * np.pi * hz * at_s) for hz, height in ((10, 1), (35, 2), (80, 5)))
    assert low_energy_share([tones + 9.81]) == pytest.approx(1 / 5)


def test_a_breath_hold_is_compared_with_normal_breathing():
    at_s, rr_ms = 1.0, []
    while at_s < 100:
        rr_ms.append(round(60_000 / (75 + 4 * np.sin(2 * np.pi * 0.25 * at_s) if at_s < 70 else 66)))
        at_s += rr_ms[-1] / 1000
    shapes = [ONE if rr == 909 or beat % 2 else OTHER for beat, rr in enumerate(rr_ms)]
    beats = planted(shapes, rr_ms=rr_ms)
    states = cluster_beats(beats, [Span(0, 69, "normal"), Span(71, 100, "hold")]).summary()["states"]
    assert states["normal"]["breathing_band_power_bpm2"] == pytest.approx(4**2 / 2, rel=0.05)
    change = states["hold"]["change_percent"]
    assert change["heart_rate_bpm"] == pytest.approx(-12, abs=0.5)
    assert change["breathing_band_power_bpm2"] == -100
    assert change["variability"] < -70
    with pytest.raises(InputError, match="'late' hold 0 usable beats"):
        cluster_beats(beats, [Span(0, 69, "normal"), Span(200, 300, "late")])
