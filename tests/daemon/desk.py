"""The control loop in simulated time: the real protocol and a simulated board, with no thread or port."""

import numpy as np

from dtvd.control.controller import Controller
from dtvd.control.settings import Settings
from dtvd.daemon.control_loop import ControlLoop
from dtvd.daemon.sources.interface import Block
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.model import load_model
from dtvd.sessions.codec import Codec, gains_for
from firmware_bridge import Edge, Refusal
from firmware_bridge.handshake import hello, read_welcome
from firmware_bridge.session import Session
from firmware_bridge.wire import Decoder
from simulators.daq import SimulatedDaq
from simulators.device import SimulatedBoard
from simulators.patient import Patient

LINE_S = 0.001  # for a command to arrive and be answered


class Desk:
    """Sample k is due at `first_sample_host_s` + k / `daq_hz`. It is the loop's `Vibrator`, too."""

    def __init__(self, journals=(), on_event=lambda event: None, on_pin=lambda edge: None, daq_hz=1000.0):
        self.host_s, self._daq_hz, self._on_pin = 0.0, daq_hz, on_pin
        self.daq, self._board = SimulatedDaq(Patient(seed=1)), SimulatedBoard()
        self._board.receive(hello(7))
        self._board.run_until(self._pass(0.1))
        welcome = next(filter(None, (read_welcome(f, 7) for f in Decoder().feed(self._board.take_bytes()))))
        self._session = Session(welcome, self.host_s)
        controller = Controller(Settings(), load_model(), witness=True)
        codec = Codec(gains_for(SIMULATED_CHANNELS))
        self.loop = ControlLoop(controller, codec, 40, journals, on_event, lambda: self.host_s)
        self.loop.vibrator = self
        while not self._session.synchronised:
            self.wait(0.005)
        self.first_sample_host_s = self.host_s
        self.loop.begin_stream()

    def schedule(self, burst_id, start_host_s, stop_host_s, waveform):
        self._session.schedule(burst_id, start_host_s, stop_host_s, waveform, self.host_s)

    def renew(self, until_host_s):
        self._session.renew(until_host_s, self.host_s)

    def stop_now(self):
        self._session.stop_now(self.host_s)

    def due_host_s(self, sample):
        return self.first_sample_host_s + sample / self._daq_hz

    def step(self, samples=5, late_s=0.0, change=lambda block: None):
        """Deliver the next block, `late_s` after it is due."""
        self.wait(self.due_host_s(self.daq.samples_read + samples - 1) + late_s - self.host_s)
        block = np.array(self.daq.read(samples))
        self.daq.patient.take_beats()
        change(block)
        self.loop.on_block(Block(block, self.host_s, 0))

    def wait(self, seconds):
        until_host_s = self.host_s + seconds
        self._session.poll(self.host_s)
        if commands := self._session.take_bytes():
            self._board.receive(commands)
            self._run_board(LINE_S)
        self._run_board(max(0.0, until_host_s - self.host_s))

    def _pass(self, seconds):
        self.host_s += seconds
        return self.host_s

    def _run_board(self, seconds):
        self._board.run_until(self._pass(seconds))
        for edge in self._board.take_edges():
            switch = self.daq.vibrator.switch_on if edge.on else self.daq.vibrator.switch_off
            switch((edge.board_s - self.first_sample_host_s) * self._daq_hz / 1000)
            self._on_pin(edge)
        self._session.receive(self._board.take_bytes(), self.host_s)
        for event in self._session.take_events():
            assert isinstance(event, Edge | Refusal), event
            (self.loop.on_edge if isinstance(event, Edge) else self.loop.on_refusal)(event)
