"""dtvd's public Python surface. Every other module under `dtvd` is internal and may change."""

from dtvd.control.controller import Controller
from dtvd.control.events import (
    AlarmChanged,
    BeatSeen,
    CalibrationEnded,
    Command,
    Event,
    ModeChanged,
    PlanBurst,
    StopNow,
    Withholding,
)
from dtvd.control.modes import Mode
from dtvd.control.settings import Settings
from dtvd.errors import InputError
from dtvd.model import load_model
from dtvd.recordings import open_recording

__all__ = [
    "AlarmChanged",
    "BeatSeen",
    "CalibrationEnded",
    "Command",
    "Controller",
    "Event",
    "InputError",
    "Mode",
    "ModeChanged",
    "PlanBurst",
    "Settings",
    "StopNow",
    "Withholding",
    "load_model",
    "open_recording",
]
