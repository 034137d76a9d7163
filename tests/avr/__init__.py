"""The real firmware under simavr: `AvrBoard` in simulated time, `AvrProcess` in real time on a pty."""

import tempfile
from pathlib import Path

from simulators.device import DeviceProcess
from tests.avr.board import AvrBoard, Pin
from tests.avr.flash import FIRST_RELEASE
from tests.avr.toolchain import build, missing_toolchain

__all__ = ["FIRST_RELEASE", "AvrBoard", "AvrProcess", "Pin", "build", "missing_toolchain"]


class AvrProcess(DeviceProcess):
    """A `DeviceProcess` whose edges are the emulated chip's. `board_s` is their cycle over 16 MHz.

    With a `bootloader` it is a stock Arduino, which each opening of the port resets.
    """

    def __init__(self, *, realtime_priority=None, firmware="", bootloader=""):
        self._folder = tempfile.TemporaryDirectory(prefix="dtvd-board-")
        self._heard = Path(self._folder.name, "heard")
        self._heard.touch()
        module = ("tests.avr", *map(str, (build(), firmware, bootloader, self._heard)))
        super().__init__(realtime_priority=realtime_priority, module=module)

    def heard_by_bootloader(self):
        """Every byte that the host has sent while the bootloader ran."""
        self.sync()
        return self._heard.read_bytes()

    def close(self):
        super().close()
        self._folder.cleanup()
