"""Brings a source's samples to the control loop, from a thread or from a process of its own."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from dtvd.daemon.realtime import CpuLatencyRequest
from dtvd.daemon.sources.driver_process import CLOSING_S, DriverProcess
from dtvd.daemon.sources.interface import Block, IsolatedSource, Source, SourceError
from dtvd.daemon.sources.streaming import News, stream
from dtvd.daemon.sources.urgency import Urgency

QUEUED_BLOCKS = 500  # about a second of the smallest reads


class Acquisition:
    """Calls back on the loop, in order: `on_open`, `on_block` again and again, `on_error`, and anew.

    `urgency` is asked after each callback. It sets the size of the reads, and when the cores stay awake.
    """

    def __init__(
        self,
        source: Source | IsolatedSource,
        on_open: Callable[[], None],
        on_block: Callable[[Block], None],
        on_error: Callable[[SourceError], None],
        urgency: Callable[[], Urgency],
    ) -> None:
        self._on_open, self._on_block, self._on_error, self._urgency = on_open, on_block, on_error, urgency
        self.handled = 0  # callbacks that have returned: it grows for as long as reader and loop both work
        self.cpu_latency = CpuLatencyRequest()
        self._reader = (
            DriverProcess(source, self._handle)
            if isinstance(source, IsolatedSource)
            else _ReaderThread(source, self._handle)
        )

    def close(self) -> None:
        self.cpu_latency.close()
        self._reader.close()

    def _handle(self, news: News) -> None:
        if isinstance(news, Block):
            self._on_block(news)
        elif isinstance(news, SourceError):
            self._on_error(news)
        else:
            self._on_open()
        self.handled += 1
        urgency = self._urgency()
        self._reader.set_urgency(urgency)
        self.cpu_latency.keep_awake(urgency.is_urgent(time.monotonic()))


class _ReaderThread:
    """For a source that is dtvd's own code, and so can be trusted not to spin or abort."""

    def __init__(self, source: Source, handle: Callable[[News], None]) -> None:
        self._loop, self._handle = asyncio.get_running_loop(), handle
        self._urgency = Urgency()
        self._stopping = threading.Event()
        self._sent = self._delivered = 0
        self._thread = threading.Thread(target=self._run, args=(source,), name="acquisition", daemon=True)
        self._thread.start()

    def set_urgency(self, urgency: Urgency) -> None:
        self._urgency = urgency

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(CLOSING_S)

    def send(self, news: News | BaseException) -> None:
        while self._sent - self._delivered >= QUEUED_BLOCKS and self.wait(0.01):
            pass
        self._sent += 1
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._deliver, news)

    def wait(self, timeout_s: float) -> Urgency | None:
        stopping = self._stopping.wait(timeout_s) if timeout_s else self._stopping.is_set()
        return None if stopping else self._urgency

    def _run(self, source: Source) -> None:
        try:
            stream(source, self)
        except BaseException as error:
            self.send(error)

    def _deliver(self, news: News | BaseException) -> None:
        self._delivered += 1
        if self._stopping.is_set():
            return
        if not isinstance(news, News):
            raise news
        self._handle(news)
