"""The thread that blocks in the source's reads, and reopens the source when it fails."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from dtvd.cardiac.samples import RATE_HZ
from dtvd.daemon.sources.interface import Block, Source, SourceError

RETRY_S = 1.0
RELAXED_SAMPLES = 20  # per read while the drive is off and stays off: it is the wake-ups that cost CPU
QUEUED_BLOCKS = 500  # if the loop hangs, samples pile up in the driver, which reports it, and not here
CLOSING_S = 2.0


class Acquisition:
    """Calls back on the loop, in order: `on_open`, `on_block` again and again, `on_error`, and anew.

    `urgent_from_host_s` says from when on every millisecond counts. The thread calls it before each read.
    """

    def __init__(
        self,
        source: Source,
        on_open: Callable[[], None],
        on_block: Callable[[Block], None],
        on_error: Callable[[SourceError], None],
        urgent_from_host_s: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self._loop, self._source = asyncio.get_running_loop(), source
        self._on_open, self._on_block, self._on_error = on_open, on_block, on_error
        self._urgent_from_host_s = urgent_from_host_s
        self._stopping = threading.Event()
        self._posted = 0
        self.handled = 0  # callbacks that have returned: it grows for as long as thread and loop both work
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(CLOSING_S)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._stream()
                self._stopping.wait(RETRY_S)
        except BaseException as error:
            self._post(_reraise, error)

    def _stream(self) -> None:
        try:
            self._source.open()
            self._post(self._on_open)
            while not self._stopping.is_set():
                if self._posted - self.handled < QUEUED_BLOCKS:
                    relaxed = time.monotonic() + RELAXED_SAMPLES / RATE_HZ < self._urgent_from_host_s()
                    self._post(self._on_block, self._source.read(RELAXED_SAMPLES if relaxed else 0))
                else:
                    self._stopping.wait(0.01)
        except SourceError as error:
            self._post(self._on_error, error)  # before closing, which can block on a dead device
        finally:
            self._source.close()

    def _post(self, callback: Callable[..., None], *arguments: object) -> None:
        self._posted += 1
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._handle, callback, arguments)

    def _handle(self, callback: Callable[..., None], arguments: tuple[object, ...]) -> None:
        if not self._stopping.is_set():
            callback(*arguments)
            self.handled += 1


def _reraise(error: BaseException) -> None:
    raise error
