"""Runs a `Board` in real time behind a pseudo-terminal.

Controls come on stdin and news leaves on stdout, as one JSON list a line. It ends when stdin closes or its
parent dies.
"""

import ctypes
import fcntl
import json
import os
import select
import signal
import sys
import tempfile
import termios
import time
import tty
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

from simulators.device.board import Board

__all__ = ["serve"]

_STDIN, _STDOUT = 0, 1
_IN_OPEN = 0x20
_PARENT_CHECK_S = 0.5  # A forked sibling can keep stdin open after the parent has died.


class _Cable:
    """A pseudo-terminal under a path that stays the same when it is plugged in again."""

    def __init__(self, path: Path, watch_openings: bool) -> None:
        self.path = path
        self._libc = ctypes.CDLL(None)
        # Becomes readable when a host opens the port. A pseudo-terminal has no DTR line to show that.
        self.openings_fd: int | None = self._libc.inotify_init() if watch_openings else None
        self.fd: int | None = None
        self.plug_in()

    def plug_in(self) -> None:
        if self.fd is None:
            # Holding the host's end open too keeps this end from hanging up between hosts.
            self.fd, self._host_fd = os.openpty()
            tty.setraw(self._host_fd)
            os.set_blocking(self.fd, False)
            self.path.symlink_to(os.ttyname(self._host_fd))
            if self.openings_fd is not None:
                self._libc.inotify_add_watch(self.openings_fd, bytes(self.path), _IN_OPEN)

    def unplug(self) -> None:
        if self.fd is not None:
            self.path.unlink()
            os.close(self.fd)
            os.close(self._host_fd)
            self.fd = None

    def read(self) -> bytes:
        if self.fd is None:
            return b""
        # A real port drops a killed host's exclusive mode. A pseudo-terminal would keep it for ever.
        fcntl.ioctl(self._host_fd, termios.TIOCNXCL)
        try:
            return os.read(self.fd, 4096)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        if self.fd is not None:
            with suppress(BlockingIOError):  # Like a UART, it does not wait for a listener.
                os.write(self.fd, data)


class _Server:
    def __init__(self, board: Board, cable: _Cable) -> None:
        self._board = board
        self._cable = cable
        self._power_on_host_s = time.monotonic()
        self._booted_host_s = 0.0
        self._cut = False
        self._controls = b""
        self._news = bytearray()

    def run(self) -> None:
        parent = os.getppid()
        os.set_blocking(_STDOUT, False)
        self._tell("ready", str(self._cable.path))
        while os.getppid() == parent:
            readable = self._wait()
            heard = self._cable.read() if self._cable.fd in readable else b""
            # Catching up first means that bytes never act earlier than they arrived.
            self._board.run_until(time.monotonic() - self._power_on_host_s)
            if self._cable.openings_fd in readable:
                os.read(self._cable.openings_fd, 4096)
                self._board.reset()
            if _STDIN in readable and not self._read_controls():
                return
            connected = not self._cut and time.monotonic() >= self._booted_host_s
            if heard and connected:
                self._board.receive(heard)
            if (said := self._board.take_bytes()) and connected:
                self._cable.write(said)
            self._tell_edges()

    def _wait(self) -> list[int]:
        wait_s = self._power_on_host_s + self._board.next_wake_s() - time.monotonic()
        inputs = [fd for fd in (_STDIN, self._cable.fd, self._cable.openings_fd) if fd is not None]
        outputs = [_STDOUT] if self._news else []
        readable, writable, _ = select.select(inputs, outputs, [], min(max(wait_s, 0), _PARENT_CHECK_S))
        if writable:  # News waits here rather than let a slow reader stop the board.
            del self._news[: os.write(_STDOUT, self._news)]
        return readable

    def _read_controls(self) -> bool:
        data = os.read(_STDIN, 4096)
        *lines, self._controls = (self._controls + data).split(b"\n")
        for line in lines:
            match json.loads(line):
                case ["emergency_stop", bool(pressed)]:
                    self._board.set_emergency_stop(pressed)
                case ["cut", bool(cut)]:
                    self._cut = cut
                case ["reset", float(boot_s)]:
                    self._board.reset()
                    self._booted_host_s = time.monotonic() + boot_s
                case ["unplug"]:
                    self._cable.unplug()
                case ["plug_in"]:
                    self._cable.plug_in()
                case ["sync"]:
                    self._tell_edges()
                    self._tell("ready", str(self._cable.path))
                case unknown:
                    raise ValueError(f"unknown control {unknown}")
        return bool(data)

    def _tell_edges(self) -> None:
        for board_s, on, waveform, planned_s in self._board.take_edges():
            host_s = self._power_on_host_s + board_s
            self._tell("edge", host_s, on, astuple(waveform), planned_s, board_s, time.monotonic())

    def _tell(self, *news: object) -> None:
        self._news += json.dumps(news).encode() + b"\n"


def serve(board: Board, *, reset_on_open: bool = False) -> None:
    """With `reset_on_open`, each opening of the port resets the board, as it does an Arduino."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory(prefix="vibrator-") as folder, suppress(BrokenPipeError):
        _Server(board, _Cable(Path(folder, "port"), reset_on_open)).run()
