"""A simulated vibrator that speaks the firmware's bytes on a pseudo-terminal."""

from simulators.device.board import Board, DriveEdge, PinEdge
from simulators.device.launcher import DeviceProcess
from simulators.device.model import SimulatedBoard

__all__ = ["Board", "DeviceProcess", "DriveEdge", "PinEdge", "SimulatedBoard"]
