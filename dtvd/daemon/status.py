"""The daemon's state at a glance, for `dtvd ctl status` and the telemetry."""

from dataclasses import asdict
from typing import Any

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.alarms import ALARMS
from dtvd.control.controller import Controller
from dtvd.control.events import BeatSeen, CalibrationEnded, Event, PlanBurst

STATUS_VERSION = 1
RATE_HOLDS_SAMPLES = 4 * RATE_HZ  # a rate shown any longer without a beat would be a false comfort


class StatusBoard:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._beat: BeatSeen | None = None
        self._calibration: CalibrationEnded | None = None
        self._bursts = 0

    def see(self, event: Event) -> None:
        match event:
            case BeatSeen():
                self._beat = event
            case CalibrationEnded():
                self._calibration = event
            case PlanBurst():
                self._bursts += 1

    def snapshot(self, *, samples_flow: bool) -> dict[str, Any]:
        controller, panel, beat = self._controller, self._controller.alarms, self._beat
        fresh = beat and samples_flow and controller.samples_seen - beat.sample < RATE_HOLDS_SAMPLES
        return {
            "version": STATUS_VERSION,
            "mode": controller.mode,
            "withholding": controller.withholding,
            "heart_rate_bpm": beat.heart_rate_bpm if beat and fresh else None,
            "alarms": [
                {
                    "alarm": a,
                    "state": panel.state(a),
                    "priority": ALARMS[a].priority,
                    "message": panel.message(a),
                }
                for a in panel.shown()
            ],
            "last_calibration": asdict(self._calibration) if self._calibration else None,
            "bursts_planned": self._bursts,
            "samples": controller.samples_seen,
        }
