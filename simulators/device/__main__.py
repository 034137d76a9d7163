"""Serves the simulated vibrator. `DeviceProcess` starts and steers this."""

from simulators.device.model import SimulatedBoard
from simulators.device.server import serve

serve(SimulatedBoard())
