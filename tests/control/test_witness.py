"""What the accelerometer says of the vibrator."""

from dtvd.control.alarms import Alarm
from dtvd.control.events import AlarmChanged
from tests import synthetic


def test_only_a_witness_minds_a_chest_that_never_shakes():
    ecg, scg, _ = synthetic.simulated(1, 30)
    assert not synthetic.run(ecg, scg).of(AlarmChanged)
    outcome = synthetic.run(ecg, scg, witness=True)
    assert outcome.of(AlarmChanged)[0].alarm is Alarm.VIBRATOR_DEAD
    assert len(outcome.bursts) == 4  # the last at the full amplitude
