from dataclasses import astuple

import pytest

from simulators.truth import TrueBeat, score

# Two diastoles of 0.6 s: 0.42-1.02 and 1.42-2.02.
BEATS = [TrueBeat(r_s, r_s + 0.02, r_s + 0.42, "N") for r_s in (0.0, 1.0, 2.0)]


@pytest.mark.parametrize(
    ("bursts_s", "covered_percent", "touched_ms", "beats_touched", "worst_ms"),
    [
        pytest.param([], 0, 0, 0, 0, id="no bursts"),
        pytest.param([(0.5, 0.8), (1.5, 1.8)], 50, 0, 0, 0, id="inside diastole"),
        pytest.param([(0.71, 1.01)], 25, 0, 0, 0, id="still exactly at MC"),
        pytest.param([(0.72, 1.02)], 25, 10, 1, 10, id="only the run-down touches"),
        pytest.param([(1.72, 2.04), (0.4, 0.72)], 50, 50, 2, 30, id="late stop and early start, unsorted"),
        pytest.param([(0, 3), (0.5, 1.2)], 100, 1200, 3, 400, id="overlap counts once"),
        pytest.param([(0.1, 0.1)], 0, 0, 0, 0, id="never started"),
    ],
)
def test_score(bursts_s, covered_percent, touched_ms, beats_touched, worst_ms):
    expected = (covered_percent, touched_ms, beats_touched, worst_ms)
    assert astuple(score(BEATS, bursts_s)) == pytest.approx(expected)


def test_from_s_limits_coverage_but_hides_no_touch():
    result = score(BEATS, [(0.4, 0.9), (1.5, 1.87)], from_s=1.72)
    assert result.diastole_covered_percent == pytest.approx(50)
    assert result.systole_touched_ms == pytest.approx(20)


def test_no_beats_score_nothing():
    assert astuple(score([], [(0, 1)])) == (0, 0, 0, 0)


def test_a_backward_burst_is_refused():
    with pytest.raises(ValueError, match="from 2 s to 1 s"):
        score(BEATS, [(2, 1)])
