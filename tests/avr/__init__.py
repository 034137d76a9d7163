"""The real firmware under simavr: `AvrBoard` in simulated time, `AvrProcess` in real time on a pty."""

from simulators.device import DeviceProcess
from tests.avr.board import AvrBoard, Pin
from tests.avr.toolchain import build, missing_toolchain

__all__ = ["AvrBoard", "AvrProcess", "Pin", "build", "missing_toolchain"]


class AvrProcess(DeviceProcess):
    """A `DeviceProcess` whose edges are the emulated chip's. `board_s` is their cycle over 16 MHz."""

    def __init__(self, *, realtime_priority=None):
        super().__init__(realtime_priority=realtime_priority, module=("tests.avr", str(build())))
