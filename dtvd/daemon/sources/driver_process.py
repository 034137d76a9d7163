"""Runs a vendor's driver in a process of its own, and supervises it.

The driver is closed code that may abort, hang or spin. Apart from the control loop, none of these can keep
the loop from stopping the drive, raising the alarm and answering the operator.
"""

import asyncio
import logging
import pickle
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dtvd.daemon.realtime import Helper
from dtvd.daemon.sources import streaming
from dtvd.daemon.sources.driver_main import LARGEST_MESSAGE_BYTES, decode
from dtvd.daemon.sources.interface import IsolatedSource, SourceError, SourceFault
from dtvd.daemon.sources.streaming import News
from dtvd.daemon.sources.urgency import Urgency

__all__ = ["CLOSING_S", "DRIVER_HANGS", "DriverProcess"]

_log = logging.getLogger(__name__)

DRIVER_HANGS = "The driver does not return: replug the DAQ."
CLOSING_S = 2.0
# Silence is counted in ticks, so that a computer that was not running does not blame the driver.
TICK_S = 0.2
HUNG_READ_TICKS = 10  # eight times the longest read
HUNG_OPEN_TICKS = 225  # 45 s: an Ethernet device's driver may wait out a network timeout
# Reading takes about a tenth of a core. Linux suspends every real-time task of a core, the control loop
# included, once they have filled 0.95 s of a second, so a spin must be noticed well before that.
SPINNING_SHARE, SPINNING_TICKS = 0.5, 2
_EXIT_POLL_S = 0.002

# The working folder may be one that this user cannot read, and importing nidaqmx looks for a file there.
_PROGRAM = "import os, sys; os.chdir(sys.argv[1]); from dtvd.daemon.sources.driver_main import main; main()"
_PACKAGE_FOLDER = str(Path(__file__).absolute().parents[3])


class DriverProcess:
    """Passes the source's news to `handle`, on the loop. A process that dies or hangs is replaced."""

    def __init__(self, source: IsolatedSource, handle: Callable[[News], None]) -> None:
        self._loop, self._source, self._handle = asyncio.get_running_loop(), source, handle
        self._urgency = Urgency()
        self._start()
        self._supervision = self._loop.create_task(self._supervise())
        # An error in the task must reach the loop's exception handler, and not wait for a reader.
        self._supervision.add_done_callback(lambda task: task.cancelled() or task.result())

    def set_urgency(self, urgency: Urgency) -> None:
        if urgency != self._urgency:
            with suppress(OSError):  # the process has died or hung, which the supervision finds
                self._line.send(pickle.dumps(urgency))
                self._urgency = urgency

    def close(self) -> None:
        """Give the driver a moment to release the device."""
        self._supervision.cancel()
        self._hang_up()
        deadline_host_s = time.monotonic() + CLOSING_S
        while self._helper.exit_code() is None and time.monotonic() < deadline_host_s:
            time.sleep(_EXIT_POLL_S)
        self._helper.kill()

    def _start(self) -> None:
        self._line, far_end = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with far_end:
            self._helper = Helper([sys.executable, "-c", _PROGRAM, _PACKAGE_FOLDER], far_end.fileno())
        with suppress(OSError):  # it may have died already
            self._line.send(pickle.dumps(self._source.make))
        self._line.setblocking(False)
        self._loop.add_reader(self._line, self._receive)
        self._hung_up = asyncio.Event()
        self._urgency = Urgency()
        self._streaming = False
        self._silent_ticks = 0

    def _hang_up(self) -> None:
        if not self._hung_up.is_set():
            self._hung_up.set()
            self._loop.remove_reader(self._line)
            self._line.close()

    def _receive(self) -> None:
        try:
            message = self._line.recv(LARGEST_MESSAGE_BYTES)
        except BlockingIOError:
            return
        except ConnectionError:
            message = b""
        if not message:
            self._hang_up()
            return
        news = decode(message)
        if isinstance(news, logging.LogRecord):
            logging.getLogger(news.name).handle(news)
            return
        self._silent_ticks = 0
        self._handle(news)
        if (flowing := not isinstance(news, SourceError)) != self._streaming:
            self._streaming = flowing
            if self._source.spins and flowing:
                self._demote()
            else:
                self._helper.set_punctual(flowing)

    def _demote(self) -> None:
        self._helper.demote()
        _log.warning(
            "The DAQ's driver keeps a core busy, so it runs without real-time priority. Stops may come "
            'later under load. To avoid this, set daq.tuning.wait_mode to "sleep".'
        )

    async def _supervise(self) -> None:
        while True:
            hung = await self._watch()
            self._hang_up()
            self._helper.kill()
            if hung:
                self._handle(SourceError(SourceFault.STALLED, DRIVER_HANGS))
            # One that is stuck in the kernel still has the device, so a second one would only pile up.
            while (code := self._helper.exit_code()) is None:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S if hung else _EXIT_POLL_S)
            if not hung:
                how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
                text = f"The DAQ's driver crashed ({how}). {self._source.crash_advice}"
                self._handle(SourceError(SourceFault.CRASHED, text))
            await asyncio.sleep(streaming.RETRY_S)
            self._start()

    async def _watch(self) -> bool:
        """Return True once the process has hung, or False once it has ended."""
        busy_ticks = 0
        while self._silent_ticks < (HUNG_READ_TICKS if self._streaming else HUNG_OPEN_TICKS):
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_S):
                    await self._hung_up.wait()
                return False
            self._silent_ticks += 1
            busy = self._streaming and self._helper.priority and self._helper.cpu_share() > SPINNING_SHARE
            busy_ticks = busy_ticks + 1 if busy else 0
            if busy_ticks == SPINNING_TICKS:
                self._demote()
        return True
