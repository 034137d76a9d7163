"""Runs the controller over a recording, in the operator's place."""

import math
from collections.abc import Iterable

from dtvd.cardiac.calibration import Timing
from dtvd.cardiac.qda import Model
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.control.alarms import AlarmState
from dtvd.control.controller import Controller
from dtvd.control.events import Command, Event
from dtvd.control.modes import Mode
from dtvd.control.settings import Settings
from dtvd.offline.drive import END_OF_SIGNAL, IdealDrive
from dtvd.offline.outcome import Outcome


def replay(
    blocks: Iterable[tuple[Samples, Samples]],
    settings: Settings,
    model: Model,
    timing: Timing = Timing.SCG,
    lookahead_ms: float = 0.0,
) -> Outcome:
    """Treat all of the signal. Time that resampling looked ahead is charged to the latency."""
    latency_ms = settings.burst.latency_ms + math.ceil(lookahead_ms)
    burst_settings = settings.burst.model_copy(update={"latency_ms": latency_ms})
    controller = Controller(settings.model_copy(update={"burst": burst_settings}), model, timing=timing)
    events: list[Event] = []
    for ecg, scg in blocks:
        while len(ecg):
            into_second = controller.samples_seen % RATE_HZ
            if not into_second:
                events += _keep_treating(controller)
            count = RATE_HZ - into_second
            events += controller.feed(ecg[:count], scg[:count])
            ecg, scg = ecg[count:], scg[count:]

    drive = IdealDrive(latency_ms)
    for event in events:
        drive.obey(event)
    drive.cut(controller.samples_seen, END_OF_SIGNAL)
    return Outcome(controller.samples_seen, events, drive.bursts)


def _keep_treating(controller: Controller) -> list[Event]:
    """An operator who looks once a second, acknowledges what has passed, and starts again."""
    events: list[Event] = []
    alarms = controller.alarms
    if controller.mode is Mode.FAULT and all(alarms.state(a) is AlarmState.LATCHED for a in alarms.faults()):
        events += controller.command(Command.ACK)
    if controller.mode is Mode.IDLE:
        events += controller.command(Command.START)
    return events
