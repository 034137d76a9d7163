"""What a stand-in for the vibrator's board offers, be it a Python model or an emulated chip."""

from typing import NamedTuple, Protocol

from firmware_bridge.messages import Waveform

__all__ = ["Board", "DriveEdge", "PinEdge"]


class PinEdge(NamedTuple):
    """The DRIVE pin changed. `board_s` counts from power-on; a sweep spans `planned_s`."""

    board_s: float
    on: bool
    waveform: Waveform
    planned_s: float


class DriveEdge(NamedTuple):
    """A `PinEdge` of a board that runs in real time.

    `host_s` is its `time.monotonic()`. The stand-in's process got round to it at `computed_host_s`.
    """

    host_s: float
    on: bool
    waveform: Waveform
    planned_s: float
    board_s: float
    computed_host_s: float


class Board(Protocol):
    """Time passes only in `run_until`. Everything else happens at the time that it last reached."""

    def run_until(self, board_s: float) -> None: ...

    def next_wake_s(self) -> float:
        """The board time by which it should be run again, to keep pace with a real one."""

    def receive(self, data: bytes) -> None: ...

    def take_bytes(self) -> bytes: ...

    def take_edges(self) -> list[PinEdge]: ...

    def set_emergency_stop(self, pressed: bool) -> None: ...

    def reset(self) -> None: ...
