"""Serves the firmware that was built into the given folder. `AvrProcess` starts and steers this."""

import sys
from pathlib import Path

from simulators.device.server import serve
from tests.avr.board import AvrBoard

serve(AvrBoard(Path(sys.argv[1])))
