"""Logging that cannot hold up the control loop, even if nobody reads the daemon's standard error."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

WAITING_LINES = 1000
CLOSING_S = 1.0


class _Dropping(logging.Handler):
    def __init__(self, lines: queue.Queue[str | None]) -> None:
        super().__init__()
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):  # the session's event log has it all
            self._lines.put_nowait(self.format(record))


@contextmanager
def background_logging() -> Iterator[None]:
    lines: queue.Queue[str | None] = queue.Queue(WAITING_LINES)

    def write() -> None:
        while (line := lines.get()) is not None:
            with suppress(OSError):  # not through sys.stderr, whose lock the exit would wait for
                os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="replace"))

    handler, logger = _Dropping(lines), logging.getLogger("dtvd")
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # the journal adds its own
    handler.setFormatter(logging.Formatter(f"{stamp}%(message)s", "%H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    thread = threading.Thread(target=write, name="log", daemon=True)
    thread.start()
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(queue.Full):
            lines.put_nowait(None)
        thread.join(CLOSING_S)
