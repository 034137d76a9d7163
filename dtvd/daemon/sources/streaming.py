"""The loop that blocks in a source's reads, and opens the source again when it fails."""

import time
from typing import Protocol

from dtvd.daemon.sources.interface import Block, Source, SourceError
from dtvd.daemon.sources.urgency import Urgency

__all__ = ["RETRY_S", "News", "Opened", "Receiver", "stream"]

RETRY_S = 1.0


class Opened:
    """A new stream begins."""


News = Opened | Block | SourceError


class Receiver(Protocol):
    """The control loop, as seen from the thread or the process that reads."""

    def send(self, news: News) -> None:
        """Waits if the control loop is far behind. Samples then pile up in the source, which reports it."""

    def wait(self, timeout_s: float) -> Urgency | None:
        """The newest urgency after that time, or None as soon as the control loop wants no more samples."""


def stream(source: Source, receiver: Receiver) -> None:
    """Send `Opened`, blocks and finally a `SourceError`, over and over until the receiver has had enough."""
    while True:
        try:
            source.open()
            receiver.send(Opened())
            while urgency := receiver.wait(0):
                receiver.send(source.read(urgency.samples_to_read(time.monotonic())))
        except SourceError as error:
            receiver.send(error)  # before closing, which can block on a dead device
        finally:
            source.close()
        if not receiver.wait(RETRY_S):
            return
