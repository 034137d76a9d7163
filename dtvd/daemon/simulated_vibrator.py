"""The simulated vibrator, in a process of its own behind a pseudo-terminal."""

import select
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simulators.device import DeviceProcess


@contextmanager
def simulated_vibrator(realtime_priority: int) -> Iterator[str]:
    """Yields its port."""
    with DeviceProcess() as device:
        device.outrank(realtime_priority)
        threading.Thread(target=_discard_edges, args=(device,), name="stand-in", daemon=True).start()
        yield device.port


def _discard_edges(device: DeviceProcess) -> None:
    """The link reports the edges too. Unread, these would fill their pipe within the hour."""
    with suppress(OSError, ValueError):  # it has exited, or been closed
        while select.select([device], [], []):
            device.read_edges()
    # Killed, it leaves its port pointing at a pseudo-terminal's number, which the next login will get.
    with suppress(OSError):
        Path(device.port).unlink()
        Path(device.port).parent.rmdir()
