import numpy as np
import pytest

from tests.compatibility import golden

RENEW = "If the change is meant, renew the file with: python -m tests.compatibility.golden"


@pytest.mark.parametrize("name", golden.CASES)
def test_the_decisions_are_those_written_down(name):
    expected = [line for line in golden.GOLDEN.read_text().splitlines() if line.split()[0] == name]
    difference = golden.first_difference(expected, golden.decisions(name, golden.signals_of(name)))
    assert difference is None, f"{difference}\n{RENEW}"


@pytest.mark.long
@pytest.mark.parametrize("name", golden.CASES)
def test_no_decision_hangs_on_how_a_machine_rounds(name):
    signals = np.array(golden.signals_of(name))
    nudged = signals * (1 + 1e-12)  # changes how everything rounds, while equal samples stay equal
    assert golden.first_difference(golden.decisions(name, signals), golden.decisions(name, nudged)) is None


def test_a_moved_changed_or_missing_decision_is_noticed():
    burst = "a 5 burst from 100 to 400"
    assert not golden.first_difference([burst], ["a 5 burst from 101 to 400"])
    for other in (["a 5 burst from 100 to 402"], ["a 5 stop for qrs_onset"], [], [burst, burst]):
        assert golden.first_difference([burst], other)
