"""Placement, the dose, and the time limit of a visit."""

import numpy as np
import pytest

from dtvd.control.controller import Controller
from dtvd.control.dose import Dose
from dtvd.control.events import CalibrationEnded, Command, ModeChanged, PlanBurst, Reason, StopNow
from dtvd.control.modes import Mode
from dtvd.control.visit import Occupant
from tests import synthetic

LENGTH_MS = 45_000
R = synthetic.steady_r(LENGTH_MS)
ECG, SCG = synthetic.draw_ecg(R, LENGTH_MS), synthetic.draw_scg(R, LENGTH_MS)


def feed(controller, ms):
    span = slice(controller.samples_seen, controller.samples_seen + ms)
    return controller.feed(ECG[span], SCG[span])


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_placement_calibrates_again_and_again_and_never_plans_a_burst():
    controller = Controller(synthetic.settings(), synthetic.MODEL)
    controller.command(Command.PLACE)
    events = feed(controller, 32_000)
    assert [ended.accepted for ended in of(CalibrationEnded, events)] == [True, True]
    controller.feed(np.full(2000, np.nan), np.zeros(2000))  # an electrode is moved
    assert (of(PlanBurst, events), controller.mode, controller.alarms.shown()) == ([], Mode.PLACEMENT, [])
    controller.command(Command.START)
    assert (controller.mode, controller.cycles_gathered) == (Mode.NON_VIBRATION, 0)
    controller.feed(np.full(200, np.nan), np.zeros(200))
    assert controller.mode is Mode.FAULT


def test_the_amplitude_falls_at_once_and_rises_in_steps_without_a_new_calibration():
    controller = Controller(
        synthetic.settings(burst={"amplitude_percent": 80}), synthetic.MODEL, witness=False
    )
    controller.command(Command.START)
    feed(controller, 25_000)
    while not controller.open_burst:
        feed(controller, 20)
    assert [stop.cause for stop in of(StopNow, controller.set_dose(Dose(10, 50)))] == [Reason.DOSE_LOWERED]
    events = feed(controller, 3000)
    assert {plan.amplitude_percent for plan in of(PlanBurst, events)} == {10}
    events = controller.set_dose(Dose(80, 50)) + feed(controller, 8000)
    amplitudes = [10] + [plan.amplitude_percent for plan in of(PlanBurst, events)]
    assert (amplitudes[-1], max(np.diff(amplitudes)), of(ModeChanged, events)) == (80, 20, [])
    for dose, why in ((Dose(81, 50), "to 80%"), (Dose(80, 60), "between treatments")):
        with pytest.raises(ValueError, match=why):
            controller.set_dose(dose)


@pytest.mark.parametrize(("occupant", "second_s"), [(Occupant.PARTICIPANT, 2), (Occupant.UNNAMED, 6)])
def test_only_a_participants_treatments_share_the_time_limit(occupant, second_s):
    settings = synthetic.settings(treatment={"time_limit_min": 0.1})
    controller = Controller(settings, synthetic.MODEL, occupant=occupant)
    for command, ms in ((Command.PLACE, 1000), (Command.START, 4000), (Command.STOP, 1000)):
        controller.command(command)
        feed(controller, ms)
    controller.command(Command.START)
    (ended,) = of(ModeChanged, feed(controller, 7000))
    assert (ended.sample, ended.why) == (6000 + 1000 * second_s, "the time limit was reached")
    controller.command(Command.ACK)
    assert controller.command(Command.START)[-1].accepted == (occupant is Occupant.UNNAMED)
