"""A locked serial port whose reads, writes and close never block.

pyserial only opens and configures it: its non-blocking write spins on a full buffer, and after a hang-up
its calls raise three unrelated exception types.
"""

import errno
import fcntl
import os
import termios
import threading
from contextlib import suppress

import serial

from firmware_bridge.errors import LinkError, PortBusyError
from firmware_bridge.wire import BAUD

__all__ = ["Port"]

_BACKLOG_BYTES = 100  # 2 ms on the line. A stop waits behind less than this rather than destroy it.

_BUSY = "is in use: stop the other dtvd, serial monitor or ModemManager that holds it"
_ADVICE = {
    errno.ENOENT: "does not exist: plug the vibrator in, or look under /dev/serial/by-id/ for its name",
    errno.EACCES: "may not be opened by this user: join the group that owns it (usually dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}


class Port:
    def __init__(self, path: str) -> None:
        """Opening may take a USB adapter some milliseconds."""
        self.path = path
        self._jammed = False
        self._undrained_bytes = 0  # What was written and may not have left yet.
        try:
            # `exclusive` is an flock, which binds even root, but only those who ask for it too.
            self._serial = serial.Serial(path, BAUD, timeout=0, exclusive=True)
            self.fd = self._serial.fileno()
            fcntl.ioctl(self.fd, termios.TIOCEXCL)  # This binds everyone but root.
        except (OSError, ValueError, termios.error) as error:
            advice = _ADVICE.get(getattr(error, "errno", 0), f"is not a usable serial port ({error})")
            raise (PortBusyError if advice == _BUSY else LinkError)(f"{path} {advice}") from error
        with suppress(ValueError):  # Only some adapters have the setting.
            self._serial.set_low_latency_mode(True)

    def read(self) -> bytes:
        """Call only when the descriptor is readable: then an empty read means a hang-up."""
        try:
            data = os.read(self.fd, 4096)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._gone() from error
        if not data:
            raise self._gone()
        return data

    def write(self, data: bytes) -> None:
        """What does not fit is dropped: a queued command would only arrive stale."""
        self._queued_bytes()
        self._undrained_bytes += len(data)
        try:
            self._jammed |= os.write(self.fd, data) < len(data)
        except BlockingIOError:
            self._jammed = True
        except OSError as error:
            raise self._gone() from error

    def discard_backlog(self) -> None:
        """Clear the way for a stop."""
        with suppress(OSError, termios.error):  # The write that follows reports a dead port.
            if self._jammed or self._queued_bytes() > _BACKLOG_BYTES:
                termios.tcflush(self.fd, termios.TCOFLUSH)
                self._jammed = False

    def close(self) -> None:
        with suppress(OSError):
            fcntl.flock(self.fd, fcntl.LOCK_UN)
            fcntl.ioctl(self.fd, termios.TIOCNXCL)
        # The kernel's close waits up to 30 s for a stuck adapter to drain.
        try:
            threading.Thread(target=self._serial.close, name="serial-close", daemon=True).start()
        except RuntimeError:  # The interpreter is shutting down.
            self._serial.close()

    def _queued_bytes(self) -> int:
        """At most this many wait. An Uno's driver, cdc-acm, counts any write in flight as 1280 bytes."""
        with suppress(OSError):
            self._undrained_bytes = min(self._undrained_bytes, self._serial.out_waiting)
        return self._undrained_bytes

    def _gone(self) -> LinkError:
        return LinkError(f"{self.path} went away: check the vibrator's USB cable")
