"""Serves the firmware that was built into the given folder. `AvrProcess` starts and steers this."""

import sys
from pathlib import Path

from simulators.device.server import serve
from tests.avr.board import AvrBoard

folder, firmware, bootloader, heard = sys.argv[1:]
board = AvrBoard(Path(folder), firmware and Path(firmware), bootloader)
with Path(heard).open("wb", buffering=0) as board.heard_by_bootloader:
    serve(board, reset_on_open=bool(bootloader))
