"""Speaks raw frames to a board in simulated time, so that a test can say what no sound host would."""

import pytest

from firmware_bridge import Reason, wire
from firmware_bridge.handshake import hello, read_welcome
from firmware_bridge.wire import Frame, Kind

TICK_HZ = 10_000
BOOT_TICKS = -20_000
ROLLOVER_S = 2.0
ANSWER_S = 0.002  # Time enough for any command and its answer.
EDGE_S = 0.0004  # How far a scheduled edge may stray. The chip's start-up code counts towards it.
STOP_S = 0.0006  # From the first byte of a stop to the pin.


def ticks(board_s):
    return wire.wrap(BOOT_TICKS + round(board_s * TICK_HZ))


def near(board_s, tolerance_s=EDGE_S):
    return pytest.approx(board_s, abs=tolerance_s)


class Bench:
    def __init__(self, board):
        self.board = board
        self.now_s = self._boot_s = 0.0
        self.session = self.sequence = 0
        self.heard = []
        self.edges = []
        self._decoder = wire.Decoder()
        self.wait(0.01)

    def greeted(self, nonce=0xC0FFEE):
        self.send(hello(nonce))
        self.welcome = read_welcome(self.heard[-1], nonce)
        self.session, self.sequence = self.welcome.session, 0
        return self

    def reset(self):
        self.board.reset()
        self._boot_s = self.now_s

    @property
    def pulses(self):
        """(on, off) in seconds for each time that DRIVE was high. `off` is None if it still is."""
        times_s = [edge.board_s for edge in self.edges] + [None]
        return list(zip(times_s[::2], times_s[1::2], strict=False))

    @property
    def reports(self):
        """(event, cause, burst id) for each report heard."""
        return [wire.REPORT.unpack(frame.payload)[:3] for frame in self.heard if frame.kind == Kind.REPORT]

    def run_until(self, board_s):
        self.now_s = max(self.now_s, board_s)
        self.board.run_until(self.now_s)
        self.heard += self._decoder.feed(self.board.take_bytes())
        self.edges += self.board.take_edges()

    def wait(self, duration_s):
        self.run_until(self.now_s + duration_s)

    def send(self, data):
        """Returns the verdict in the last acknowledgement that the bytes drew, if any."""
        before = len(self.heard)
        self.board.receive(data)
        self.wait(ANSWER_S + max(len(data) - 30, 0) * 25e-6)
        acks = [frame for frame in self.heard[before:] if frame.kind == Kind.ACK]
        return Reason(acks[-1].payload[0]) if acks else None

    def frame(self, kind, payload=b""):
        self.sequence = wire.wrap(self.sequence + 1)
        return Frame(kind, self.session, self.sequence, payload).encode()

    def burst_frame(self, start_s, stop_s, burst_id=1, hz=(50, 50), percent=100, ramp_ms=None):
        edges = (ticks(start_s - self._boot_s), ticks(stop_s - self._boot_s))
        fields = (burst_id, *edges, *(round(10 * each) for each in hz), percent)
        if ramp_ms is None:
            return self.frame(Kind.BURST, wire.BURST.pack(*fields))
        return self.frame(Kind.RAMPED_BURST, wire.RAMPED_BURST.pack(*fields, ramp_ms))

    def lease_frame(self, until_s):
        return self.frame(Kind.LEASE, wire.LEASE.pack(ticks(until_s - self._boot_s)))

    def burst(self, *args, **kwargs):
        return self.send(self.burst_frame(*args, **kwargs))

    def lease(self, until_s):
        return self.send(self.lease_frame(until_s))

    def ping(self, reports_heard=2**31):
        return self.send(self.frame(Kind.PING, wire.PING.pack(reports_heard)))

    def stop(self):
        return self.send(self.frame(Kind.STOP))

    def renew_until(self, board_s):
        """Renew as a sound host does. Returns when the last lease runs out."""
        while self.now_s < board_s:
            until_s = self.now_s + 0.04
            self.lease(until_s)
            self.run_until(min(self.now_s + 0.008, board_s))
        return until_s

    def driving(self):
        """Start a long burst and run 50 ms into it. Returns when its lease runs out."""
        start_s = self.now_s + 0.02
        assert self.burst(start_s, start_s + 1.0) == Reason.ACCEPTED
        until_s = self.renew_until(start_s + 0.05)
        assert self.pulses[-1] == (near(start_s), None)
        return until_s
