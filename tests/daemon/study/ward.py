"""Visits in simulated time: the real archive, control loop and requests, on a simulated board."""

import asyncio
import json
import math

from dtvd.control.controller import Controller
from dtvd.control.visit import Occupant
from dtvd.daemon.config import Config
from dtvd.daemon.control_socket import ControlSocket
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.daemon.study import visits
from dtvd.daemon.study.archive import Archive
from dtvd.errors import InputError
from simulators.patient import Patient
from tests import synthetic
from tests.daemon.desk import Desk

ABOUT = {"signals": "simulated", "vibrator": "simulated", "witness": True}
CONFIG = Config.model_validate({"burst": {"amplitude_percent": 60}})


def without_waiting(monkeypatch):
    """No report is made, and no time passes at a discharge. The wait for the disk has no limit."""
    monkeypatch.setattr(visits, "LAST_EDGE_S", 0)
    monkeypatch.setattr(visits, "SAVING_S", 60)
    monkeypatch.setattr(visits.Filing, "_report", lambda _: "")


class Ward(Desk):
    def __init__(self, state_dir):
        self.pin, self.events = [], []
        self.archive = Archive(state_dir / "sessions", SIMULATED_CHANNELS, CONFIG, synthetic.MODEL)
        super().__init__([self.archive], self.events.append, self.pin.append)
        self.daq.patient = Patient(seed=1, heart_rate_bpm=100)  # it calibrates sooner
        self.loop.change_controller(self._new_controller(Occupant.UNNAMED, False))
        self.visits = visits.Visits(self.loop, self.archive, self._new_controller, ABOUT, lambda: None)
        self._socket = ControlSocket(None, self.visits, None, None)

    @staticmethod
    def _new_controller(occupant, sham):
        return Controller(CONFIG, synthetic.MODEL, witness=True, sham=sham, occupant=occupant)

    @property
    def controller(self):
        return self.loop.controller

    async def request(self, command, **fields):
        """The daemon's message, or `InputError` for a refusal."""
        answer = self._socket._answer(json.dumps({"command": command, **fields}).encode())
        return answer if isinstance(answer, str) else await answer

    def ask(self, command, **fields):
        return asyncio.run(self.request(command, **fields))

    def refusal(self, command, **fields):
        try:
            self.ask(command, **fields)
        except InputError as error:
            return str(error)
        raise AssertionError(f"{command} was accepted")

    def run(self, seconds, **options):
        for _ in range(round(50 * seconds)):
            self.step(20, **options)

    def unhook(self, seconds):
        self.run(seconds, change=lambda block: block.fill(math.nan))

    def alarms(self):
        panel = self.controller.alarms
        return {str(alarm): str(panel.state(alarm)) for alarm in panel.shown()}

    def kill(self):
        """All that was recorded reaches the disk, but the session gets no end."""
        recorder = self.archive.open
        recorder._closing.set()
        recorder.wait()
        return recorder.path
