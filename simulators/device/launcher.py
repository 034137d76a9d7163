"""Starts a stand-in for the vibrator as a process of its own, and watches its pin."""

import json
import os
import select
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from firmware_bridge.messages import Waveform
from simulators.device.board import DriveEdge

__all__ = ["DeviceProcess"]

_ANSWER_TIMEOUT_S = 30.0  # Starting Python on a loaded machine can take seconds.


class DeviceProcess:
    """Open `port` as you would the real one. Only the constructor, `sync`, the plug and `close` wait."""

    def __init__(
        self, *, realtime_priority: int | None = None, module: Sequence[str] = ("simulators.device",)
    ) -> None:
        """Without a `realtime_priority` (SCHED_FIFO; may raise PermissionError) it inherits this one's."""
        self.port = ""
        self._partial = b""
        self._edges: list[DriveEdge] = []
        self._syncs_pending = 1
        self._process = subprocess.Popen(
            [sys.executable, "-m", *module],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # Like hardware, it does not feel the terminal's Ctrl-C.
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._controls, self._news = self._process.stdin, self._process.stdout
        os.set_blocking(self.fileno(), False)
        try:
            self._await_ready()
            if realtime_priority is not None:
                os.sched_setscheduler(self.pid, os.SCHED_FIFO, os.sched_param(realtime_priority))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pid(self) -> int:
        return self._process.pid

    def outrank(self, host_priority: int) -> None:
        """A microcontroller never waits for its host, so run above a real-time one, where that is allowed."""
        if host_priority:
            with suppress(PermissionError):
                os.sched_setscheduler(self.pid, os.SCHED_FIFO, os.sched_param(host_priority + 1))

    def fileno(self) -> int:
        """Becomes readable when an edge arrives, for `select` or `loop.add_reader`."""
        return self._news.fileno()

    def read_edges(self) -> list[DriveEdge]:
        """The DRIVE pin's edges since the last call. Raises ChildProcessError if the stand-in has died."""
        self._read_news()
        edges, self._edges = self._edges, []
        return edges

    def set_emergency_stop(self, pressed: bool) -> None:
        self._send("emergency_stop", pressed)

    def cut_line(self, cut: bool = True) -> None:
        """Lose every byte both ways, while the port stays open."""
        self._send("cut", cut)

    def reset(self, boot_s: float = 0.0) -> None:
        """Restart the board, which is then deaf for `boot_s`, as in a bootloader."""
        self._send("reset", float(boot_s))

    def unplug(self) -> None:
        """Hang up and remove `port`. The board keeps its power."""
        self._send("unplug")
        self.sync()

    def plug_in(self) -> None:
        self._send("plug_in")
        self.sync()

    def sync(self) -> None:
        """Wait until every control has acted and `read_edges` has every edge up to now."""
        self._syncs_pending += 1
        self._send("sync")
        self._await_ready()

    def close(self) -> None:
        self._controls.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=2)
        self._process.kill()
        self._process.wait()
        self._news.close()

    def _send(self, *control: object) -> None:
        self._controls.write(json.dumps(control).encode() + b"\n")

    def _await_ready(self) -> None:
        while self._syncs_pending:
            if not select.select([self], [], [], _ANSWER_TIMEOUT_S)[0]:
                raise TimeoutError("the simulated vibrator does not answer")
            self._read_news()

    def _read_news(self) -> None:
        while (data := self._news.read(65536)) is not None:
            if not data:
                raise ChildProcessError("the simulated vibrator has exited")
            *lines, self._partial = (self._partial + data).split(b"\n")
            for line in lines:
                match json.loads(line):
                    case ["ready", port]:
                        self.port = port
                        self._syncs_pending -= 1
                    case ["edge", host_s, on, waveform, *times_s]:
                        self._edges.append(DriveEdge(host_s, on, Waveform(*waveform), *times_s))
