"""The whole loop on the named scenarios whose ECG or SCG is unusual."""

import pytest

from dtvd.control.settings import Settings
from dtvd.offline.closed_loop import treat
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS
from tests import synthetic

pytestmark = pytest.mark.long


def undergo(name, seconds, seed):
    return treat(Patient(seed, SCENARIOS[name], 70), seconds, Settings(), synthetic.MODEL)


@pytest.mark.parametrize("name", ["breath-hold", "gallop", "left-block", "right-block"])
@pytest.mark.parametrize("seed", [1, 2])
def test_an_unusual_patient_is_treated_in_diastole_only(name, seed):
    score = undergo(name, 60, seed).score()
    assert score.systole_touched_ms == 0
    assert score.diastole_covered_percent >= 50
