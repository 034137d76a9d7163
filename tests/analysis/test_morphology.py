from pathlib import Path

import numpy as np
import pytest

from dtvd.analysis.api import Member, compare_morphology, measure_morphology
from dtvd.analysis.morphology import woody
from dtvd.errors import InputError
from tests.analysis.rig import planted, wavelet

SHAPES = [wavelet(60 + 150 * number, 20 + 5 * number) for number in range(4)]


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_beats_built_from_k_shapes_give_k_components(k):
    gains = np.random.default_rng(0).uniform(0.5, 2, 48)
    found = measure_morphology(planted([gain * SHAPES[beat % k] for beat, gain in enumerate(gains)]))
    assert found.npc == k
    assert found.variance_shares[:k] == pytest.approx([1 / k] * k, abs=0.02)


def test_known_delays_are_recovered_and_cost_no_component():
    delays_ms = np.random.default_rng(1).integers(-12, 13, 40)
    found = measure_morphology(planted([wavelet(100 + delay, 20) for delay in delays_ms]))
    assert np.ptp(found.delays_ms - delays_ms) <= 1
    assert found.variance_shares[0] > 0.99


def test_aligned_rows_stay_where_they_are():
    rows = np.array([SHAPES[0]] * 3)
    aligned, delays_ms = woody(rows)
    assert not delays_ms.any()
    np.testing.assert_array_equal(aligned, rows)


def test_beats_with_a_gap_are_left_out_and_too_few_are_refused():
    beats = planted([SHAPES[0]] * 10)
    beats.scg[1500:2200] = np.nan
    assert len(measure_morphology(beats).aligned) == 8
    beats.scg[3000] = np.nan
    with pytest.raises(InputError, match="7 of its 10 beats"):
        measure_morphology(beats)


def test_the_roc_of_a_cohort():
    npcs = {"well": [1, 1, 1, 2], "ill": [1, 2, 3, 3]}
    cohort = [
        Member(Path(str(k)), f"{group}{n}", group) for group, ks in npcs.items() for n, k in enumerate(ks)
    ]
    summary = compare_morphology(cohort, "ill", lambda path: planted(SHAPES[: int(path.name)] * 12)).summary()
    assert summary["histogram"] == {"ill": {"1": 1, "2": 1, "3": 2}, "well": {"1": 3, "2": 1}}
    assert [tuple(point.values()) for point in summary["roc"]] == [(1, 1, 1), (2, 0.75, 0.25), (3, 0.5, 0)]
    assert (summary["auc"], summary["best"]["threshold"]) == (round(13 / 16, 3), 2)
