"""The host's session against a board, in simulated time, over a line that can lose things."""

from firmware_bridge import Edge, Waveform
from firmware_bridge.session import Session
from firmware_bridge.wire import Decoder

STEP_S = 0.0005


class Rig:
    """The host's clock is offset from the board's, which runs 0.5 % fast."""

    def __init__(self, bench, loses=lambda frame: False):
        self.board = bench.board
        self.now_s = self.host_s(bench.now_s)
        self.session = Session(bench.welcome, self.now_s)
        self.loses = loses
        self.events, self.edges, self.sent = [], [], []
        self._down, self._up = Decoder(), Decoder()
        self.run(1.0)
        assert self.session.synchronised

    def host_s(self, board_s):
        return 7000 + board_s / 1.005

    def run(self, duration_s, renewing=False, host_awake=True):
        for step in range(round(duration_s / STEP_S)):
            if host_awake:
                self.session.poll(self.now_s)
                if renewing and step % 16 == 0:
                    self.session.renew(self.now_s + 0.04, self.now_s)
            self.sent += (frames := self._down.feed(self.session.take_bytes()))
            self.board.receive(self._carry(frames))
            self.now_s += STEP_S
            self.board.run_until((self.now_s - 7000) * 1.005)
            if host_awake:
                self.session.receive(self._carry(self._up.feed(self.board.take_bytes())), self.now_s)
            self.events += self.session.take_events()
            self.edges += [self.host_s(edge.board_s) for edge in self.board.take_edges()]

    def schedule(self, burst_id, lead_s=0.05, length_s=0.3, waveform=None):
        start_s = self.now_s + lead_s
        self.session.schedule(burst_id, start_s, start_s + length_s, waveform or Waveform(), self.now_s)
        return start_s, start_s + length_s

    def lose_next(self, kind, count=1):
        fates = iter([True] * count)
        self.loses = lambda frame: frame.kind == kind and next(fates, False)

    @property
    def story(self):
        return [(e.burst_id, e.kind, e.cause) if isinstance(e, Edge) else e for e in self.events]

    def _carry(self, frames):
        return b"".join(frame.encode() for frame in frames if not self.loses(frame))
