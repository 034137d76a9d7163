"""The firmware's burst.c in Python: decides whether the drive is on. Its ticks never wrap."""

from collections.abc import Callable
from typing import NamedTuple

from firmware_bridge.messages import Cause, EdgeKind, Reason, Waveform
from firmware_bridge.wire import Switch

__all__ = ["LIMIT_TICKS", "TICK_HZ", "Drive", "Plan"]

TICK_HZ = 10_000
_MAX_LEASE_TICKS = 450
_MAX_BURST_TICKS = 12_000
_MIN_REST_TICKS = 1_500
_MAX_AHEAD_TICKS = 20_000
_RELEASE_TICKS = 500
LIMIT_TICKS = (_MAX_LEASE_TICKS, _MAX_BURST_TICKS, _MIN_REST_TICKS, _MAX_AHEAD_TICKS)


class Plan(NamedTuple):
    burst_id: int
    start_ticks: int
    stop_ticks: int
    waveform: Waveform


class Drive:
    def __init__(
        self,
        now_ticks: int,
        switch_pin: Callable[[bool, Plan], None],
        report: Callable[[EdgeKind | Switch, Cause, int], None],
    ) -> None:
        self.now_ticks = self._lease_ticks = self._rested_ticks = now_ticks
        self.emergency_stop = False
        self._switch_pin = switch_pin
        self._report = report
        self._plan: Plan | None = None
        self._driving = False
        self._release_ticks: int | None = None

    def next_deadline_ticks(self) -> int | None:
        if self._plan is None:
            return self._release_ticks
        return min(self._plan.stop_ticks, self._lease_ticks) if self._driving else self._plan.start_ticks

    def run_until(self, ticks: int) -> None:
        while (deadline := self.next_deadline_ticks()) is not None and deadline <= ticks:
            self.now_ticks = deadline
            self._meet_deadline()
        self.now_ticks = max(self.now_ticks, ticks)

    def schedule(self, burst_id: int, start_ticks: int, stop_ticks: int, waveform: Waveform | None) -> Reason:
        if self.emergency_stop:
            return Reason.EMERGENCY_STOP
        if self._plan is not None:
            return Reason.BUSY
        if start_ticks <= self.now_ticks:
            return Reason.LATE
        if start_ticks - self.now_ticks > _MAX_AHEAD_TICKS:
            return Reason.TOO_FAR_AHEAD
        if not 0 < stop_ticks - start_ticks <= _MAX_BURST_TICKS:
            return Reason.BAD_DURATION
        if start_ticks < self._rested_ticks:
            return Reason.REST_TOO_SHORT
        if waveform is None:
            return Reason.BAD_WAVEFORM
        self._plan = Plan(burst_id, start_ticks, stop_ticks, waveform)
        return Reason.ACCEPTED

    def renew(self, until_ticks: int) -> Reason:
        if self.emergency_stop:
            return Reason.EMERGENCY_STOP
        if until_ticks <= self.now_ticks:
            return Reason.LATE
        if until_ticks - self.now_ticks > _MAX_LEASE_TICKS:
            return Reason.TOO_FAR_AHEAD
        self._lease_ticks = until_ticks
        return Reason.ACCEPTED

    def stop(self, cause: Cause) -> None:
        self._finish(cause)
        self._lease_ticks = self.now_ticks

    def set_emergency_loop(self, is_open: bool) -> None:
        if is_open:
            self.stop(Cause.EMERGENCY_STOP)
            if not self.emergency_stop:
                self._report(Switch.PRESSED, Cause.EMERGENCY_STOP, 0)
            self.emergency_stop, self._release_ticks = True, None
        elif self.emergency_stop and self._release_ticks is None:
            self._release_ticks = self.now_ticks + _RELEASE_TICKS

    def _meet_deadline(self) -> None:
        if self._plan is None:
            self.emergency_stop, self._release_ticks = False, None
            self._report(Switch.RELEASED, Cause.EMERGENCY_STOP, 0)
        elif self.now_ticks >= self._plan.stop_ticks:
            self._finish(Cause.SCHEDULE)
        elif self.now_ticks >= self._lease_ticks:
            self._finish(Cause.LEASE)
        else:
            self._driving = True
            self._switch_pin(True, self._plan)
            self._report(EdgeKind.STARTED, Cause.SCHEDULE, self._plan.burst_id)

    def _finish(self, cause: Cause) -> None:
        if self._plan is None:
            return
        if self._driving:
            self._switch_pin(False, self._plan)
            self._rested_ticks = self.now_ticks + _MIN_REST_TICKS
        self._report(
            EdgeKind.STOPPED if self._driving else EdgeKind.NEVER_STARTED, cause, self._plan.burst_id
        )
        self._plan, self._driving = None, False
