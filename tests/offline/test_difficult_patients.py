"""The whole loop on the named scenarios whose ECG or SCG is unusual, or misleading."""

import pytest

from dtvd.control.events import AlarmChanged
from dtvd.control.modes import Mode
from dtvd.control.settings import Settings
from dtvd.offline.closed_loop import treat
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS
from tests import synthetic

pytestmark = pytest.mark.long

TREATED = ["breath-hold", "gallop", "left-block", "right-block"]
PACED = ["paced-atrial", "paced-ventricular", "paced-dual", "pacing-begins"]
MISLEADING = ["tall-p", "late-ecg", "early-ecg", "swapped-cables", "railway-hum"]
VENTRICULAR = ["ventricular-tachycardia", "ventricular-flutter", "ventricular-fibrillation"]
DIFFICULT = [*TREATED, *PACED, *MISLEADING, *VENTRICULAR]


def undergo(name, seconds):
    return treat(Patient(1, SCENARIOS[name], 70), seconds, Settings(), synthetic.MODEL)


@pytest.mark.parametrize("name", TREATED + PACED)
def test_an_unusual_patient_is_treated_in_diastole_only(name):
    treatment = undergo(name, 80)
    assert treatment.score().systole_touched_ms == 0
    assert treatment.score().diastole_covered_percent >= (30 if name in PACED else 60)
    assert synthetic.driven_ms(treatment.outcome, 70_000, 80_000) > 0


@pytest.mark.parametrize("name", MISLEADING)
def test_a_misleading_ecg_puts_no_burst_into_systole(name):
    assert undergo(name, 45).score().systole_touched_ms == 0


@pytest.mark.parametrize("name", VENTRICULAR)
def test_a_ventricular_arrhythmia_ends_the_treatment_for_good(name):
    outcome = undergo(name, 80).outcome
    assert synthetic.driven_ms(outcome, 0, 45_000) > 0
    assert synthetic.driven_ms(outcome, 46_500, 80_000) == 0
    assert min(change.sample for change in outcome.of(AlarmChanged) if change.priority == "high") < 55_000
    assert synthetic.modes(outcome)[-1] is Mode.FAULT
