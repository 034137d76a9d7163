"""The serial protocol, link and firmware of the vibrator. Knows nothing of hearts."""

from firmware_bridge.errors import LinkError, PortBusyError
from firmware_bridge.link import Link
from firmware_bridge.messages import Cause, DeviceInfo, Edge, EdgeKind, Reason, Refusal, ResetCause, Waveform
from firmware_bridge.sample_clock import SampleClock

__all__ = [
    "Cause",
    "DeviceInfo",
    "Edge",
    "EdgeKind",
    "Link",
    "LinkError",
    "PortBusyError",
    "Reason",
    "Refusal",
    "ResetCause",
    "SampleClock",
    "Waveform",
]
