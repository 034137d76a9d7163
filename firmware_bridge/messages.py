"""What the host and the vibrator tell each other, in seconds and hertz. Enum values are the wire's."""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

__all__ = ["Cause", "DeviceInfo", "Edge", "EdgeKind", "Reason", "Refusal", "ResetCause", "Waveform"]

MIN_HZ, MAX_HZ = 20, 120
MAX_RAMP_MS = 1000


@dataclass(frozen=True, slots=True)
class Waveform:
    """A sine swept linearly over the planned length of a burst. Equal frequencies keep it fixed.

    Its amplitude rises linearly from nothing over `ramp_ms`. A stop is always abrupt.
    """

    start_hz: float = 50.0
    end_hz: float = 50.0
    amplitude_percent: float = 100
    ramp_ms: float = 0

    def __post_init__(self) -> None:
        if not (MIN_HZ <= self.start_hz <= MAX_HZ and MIN_HZ <= self.end_hz <= MAX_HZ):
            raise ValueError(f"frequencies must lie within {MIN_HZ}-{MAX_HZ} Hz: {self}")
        if not 1 <= self.amplitude_percent <= 100:
            raise ValueError(f"the amplitude must lie within 1-100 %: {self}")
        if not 0 <= self.ramp_ms <= MAX_RAMP_MS:
            raise ValueError(f"the ramp must lie within 0-{MAX_RAMP_MS} ms: {self}")


class EdgeKind(IntEnum):
    STARTED = 1
    STOPPED = 2
    NEVER_STARTED = 3


class Cause(IntEnum):
    """Why the drive switched, or why an accepted burst never started."""

    SCHEDULE = 0
    STOP_NOW = 1
    LEASE = 2
    EMERGENCY_STOP = 3
    NEW_SESSION = 4


@dataclass(frozen=True, slots=True)
class Edge:
    """What the device did with a burst, by its own account."""

    burst_id: int
    kind: EdgeKind
    cause: Cause
    host_s: float
    # The burst as it was sent, so without a ramp if the firmware has none. None if the host never sent it.
    waveform: Waveform | None = field(default=None, compare=False, repr=False)
    planned_s: float | None = field(default=None, compare=False, repr=False)


class Reason(IntEnum):
    """The verdict on a command."""

    ACCEPTED = 0
    NO_SESSION = 1
    OUT_OF_ORDER = 2
    MALFORMED = 3
    EMERGENCY_STOP = 4
    LATE = 5
    TOO_FAR_AHEAD = 6
    BUSY = 7
    BAD_DURATION = 8
    REST_TOO_SHORT = 9
    BAD_WAVEFORM = 10
    UNACKNOWLEDGED = 255  # The host's own verdict: the command or its answer was lost on the line.


@dataclass(frozen=True, slots=True)
class Refusal:
    """A burst that was not accepted, or a lease if `burst_id` is None."""

    burst_id: int | None
    reason: Reason


class ResetCause(IntFlag):
    """Why the device last booted. A stock Arduino's bootloader erases the cause, which is then unknown."""

    UNKNOWN = 0
    POWER_ON = 1
    EXTERNAL = 2
    BROWN_OUT = 4
    WATCHDOG = 8


@dataclass(frozen=True, slots=True)
class DeviceInfo:
    """What the handshake tells about the firmware and the limits it enforces."""

    protocol_version: int
    tick_hz: int
    max_lease_s: float
    max_burst_s: float
    min_rest_s: float
    max_ahead_s: float
    min_hz: float
    max_hz: float
    reset_cause: ResetCause
    can_ramp: bool = False  # Asked while the clocks are synchronised. The first firmware cannot.
