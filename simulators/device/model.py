"""The firmware's commands.c and reports.c in Python, without I/O."""

import math
from collections import deque

from firmware_bridge import wire
from firmware_bridge.messages import MAX_HZ, MIN_HZ, Cause, EdgeKind, Reason, ResetCause, Waveform
from firmware_bridge.wire import Frame, Kind, Switch
from simulators.device.board import PinEdge
from simulators.device.drive import LIMIT_TICKS, TICK_HZ, Drive, Plan

__all__ = ["SimulatedBoard"]

_BOOT_TICKS = -2 * TICK_HZ  # As in the firmware, the counter rolls over 2 s after every boot.


class SimulatedBoard:
    """A `Board` that takes no time to hear, think or answer."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._pressed = False
        self._bytes = bytearray()
        self._edges: list[PinEdge] = []
        self._boot(ResetCause.POWER_ON)

    def run_until(self, board_s: float) -> None:
        self._now_s = board_s
        # The nudge keeps rounding from hiding a tick that has just begun.
        self._drive.run_until(_BOOT_TICKS + math.floor((board_s - self._boot_s) * TICK_HZ + 1e-4))

    def next_wake_s(self) -> float:
        deadline_ticks = self._drive.next_deadline_ticks()
        return math.inf if deadline_ticks is None else self._board_s(deadline_ticks)

    def receive(self, data: bytes) -> None:
        for frame in self._decoder.feed(data):
            if frame.kind >= Kind.WELCOME or len(frame.payload) > wire.RAMPED_BURST.size:
                continue
            if frame.kind == Kind.HELLO:
                self._greet(frame.session, frame.payload == wire.HELLO.pack(wire.VERSION))
                continue
            reason = self._obey(frame)
            ack = wire.ACK.pack(reason, wire.wrap(self._drive.now_ticks))
            self._bytes += Frame(Kind.ACK, frame.session, frame.sequence, ack).encode()
            if frame.kind == Kind.PING and reason == Reason.ACCEPTED:
                self._send_report(*wire.PING.unpack(frame.payload))

    def take_bytes(self) -> bytes:
        data, self._bytes = self._bytes, bytearray()
        return bytes(data)

    def take_edges(self) -> list[PinEdge]:
        edges, self._edges = self._edges, []
        return edges

    def set_emergency_stop(self, pressed: bool) -> None:
        self._pressed = pressed
        self._drive.set_emergency_loop(pressed)

    def reset(self) -> None:
        self._session = 0  # The pin falls, and there is nobody left to report it.
        self._drive.stop(Cause.NEW_SESSION)
        self._boot(ResetCause.EXTERNAL)

    def _boot(self, cause: ResetCause) -> None:
        self._boot_s = self._now_s
        self._reset_cause = cause
        self._decoder = wire.Decoder()
        self._session = self._nonce = self._newest_sequence = self._report_count = 0
        self._reports: deque[Frame] = deque(maxlen=wire.REPORTS_KEPT)
        self._drive = Drive(_BOOT_TICKS, self._switch_pin, self._report)
        self._drive.set_emergency_loop(self._pressed)

    def _greet(self, nonce: int, same_version: bool) -> None:
        if not same_version or not self._session or nonce != self._nonce:
            self._drive.stop(Cause.NEW_SESSION)
            self._session = wire.wrap((nonce + self._drive.now_ticks) << 1 | 1) if same_version else 0
            self._nonce = nonce
            self._newest_sequence = self._report_count = 0
            self._reports.clear()
        limits = (TICK_HZ, *LIMIT_TICKS, MIN_HZ * 10, MAX_HZ * 10)
        state = (self._reset_cause, self._drive.emergency_stop)
        welcome = wire.WELCOME.pack(wire.VERSION, self._session, *limits, *state)
        self._bytes += Frame(Kind.WELCOME, nonce, 0, welcome).encode()

    def _obey(self, frame: Frame) -> Reason:
        if frame.kind == Kind.STOP:
            self._drive.stop(Cause.STOP_NOW)
        if not self._session or frame.session != self._session:
            return Reason.NO_SESSION
        if wire.ahead(frame.sequence, self._newest_sequence) <= 0:
            return Reason.OUT_OF_ORDER
        self._newest_sequence = frame.sequence

        shape = (frame.kind, len(frame.payload))
        if frame.kind == Kind.STOP or shape in ((Kind.PING, wire.PING.size), (Kind.CAN_RAMP, 0)):
            return Reason.ACCEPTED
        if shape == (Kind.BURST, wire.BURST.size):
            return self._schedule(*wire.BURST.unpack(frame.payload))
        if shape == (Kind.RAMPED_BURST, wire.RAMPED_BURST.size):
            return self._schedule(*wire.RAMPED_BURST.unpack(frame.payload))
        if shape == (Kind.LEASE, wire.LEASE.size):
            return self._drive.renew(self._unwrap(*wire.LEASE.unpack(frame.payload)))
        return Reason.MALFORMED

    def _schedule(
        self,
        burst_id: int,
        start_ticks: int,
        stop_ticks: int,
        start_decihz: int,
        end_decihz: int,
        percent: int,
        ramp_ms: int = 0,
    ) -> Reason:
        try:
            waveform = Waveform(start_decihz / 10, end_decihz / 10, percent, ramp_ms)
        except ValueError:
            waveform = None
        return self._drive.schedule(burst_id, self._unwrap(start_ticks), self._unwrap(stop_ticks), waveform)

    def _switch_pin(self, on: bool, plan: Plan) -> None:
        planned_s = (plan.stop_ticks - plan.start_ticks) / TICK_HZ
        self._edges.append(PinEdge(self._board_s(self._drive.now_ticks), on, plan.waveform, planned_s))

    def _report(self, event: EdgeKind | Switch, cause: Cause, burst_id: int) -> None:
        if self._session:
            payload = wire.REPORT.pack(event, cause, burst_id, wire.wrap(self._drive.now_ticks))
            self._reports.append(Frame(Kind.REPORT, self._session, self._report_count, payload))
            self._send_report(self._report_count)
            self._report_count = wire.wrap(self._report_count + 1)

    def _send_report(self, number: int) -> None:
        self._bytes += b"".join(frame.encode() for frame in self._reports if frame.sequence == number)

    def _unwrap(self, device_ticks: int) -> int:
        return self._drive.now_ticks + wire.ahead(device_ticks, self._drive.now_ticks)

    def _board_s(self, ticks: int) -> float:
        return self._boot_s + (ticks - _BOOT_TICKS) / TICK_HZ
