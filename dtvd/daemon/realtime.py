"""What keeps the daemon punctual: its priority, its helper's priority, and cores that stay awake."""

import gc
import os
import resource
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

SWITCH_INTERVAL_S = 0.0005  # by default, a busy thread keeps the interpreter from the loop for 5 ms
CPU_LATENCY_DEVICE = "/dev/cpu_dma_latency"
_ALL_CORES = os.sched_getaffinity(0)  # before `become_punctual` chooses one


def realtime_priority() -> int:
    """This thread's real-time priority, or 0 if it has none."""
    realtime = os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR)
    return os.sched_getparam(0).sched_priority if realtime else 0


def become_punctual(priority: int) -> int:
    """Ask for real-time priority, unless it is 0 or already held, and return the priority in force.

    Every Python thread gets it, and later ones inherit it. One at normal priority could be put aside
    while it holds the interpreter's lock, and the control loop would wait with it.
    """
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.freeze()  # a full collection would otherwise walk every imported module, for tens of milliseconds
    if priority and not realtime_priority():
        try:
            for thread in threading.enumerate():
                os.sched_setscheduler(thread.native_id or 0, os.SCHED_FIFO, os.sched_param(priority))
        except PermissionError:
            return 0
    if realtime_priority():
        # The threads take turns anyway. On one core a hand-over needs no interrupt and finds the cache warm,
        # which saves a fifth of the CPU time. Without priority, being tied to a busy core would cost more.
        core = max(os.sched_getaffinity(0))
        for thread in threading.enumerate():
            os.sched_setaffinity(thread.native_id or 0, {core})
    return realtime_priority()


class CpuLatencyRequest:
    """Keeps idle cores from sleeping, where Linux offers that. A sleeping core can take milliseconds to wake.

    The kernel drops the request when its file is closed, so it cannot outlive the process.
    """

    _AWAKE, _NO_LIMIT = struct.pack("i", 0), struct.pack("i", 2_000_000_000)  # tolerated wake-up time in us

    def __init__(self) -> None:
        self._fd: int | None = None
        self._awake = False
        with suppress(OSError):
            self._fd = os.open(CPU_LATENCY_DEVICE, os.O_WRONLY)

    @property
    def available(self) -> bool:
        return self._fd is not None

    def keep_awake(self, awake: bool) -> None:
        if awake != self._awake and self._fd is not None:
            self._awake = awake
            os.write(self._fd, self._AWAKE if awake else self._NO_LIMIT)

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None


class Helper:
    """A child process that always ranks below this one, so that it cannot take the core from it."""

    def __init__(self, command: list[str], stdin_fd: int) -> None:
        own = realtime_priority()
        self._punctual_priority = max(own - 1, 0)
        # It starts up at normal priority, unless it could then never be given real-time priority again.
        limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
        regainable = os.geteuid() == 0 or limit == resource.RLIM_INFINITY or limit >= own
        self.priority = self._resting_priority = 0 if regainable else self._punctual_priority
        # Not `subprocess`: its child would begin at this process's priority, and keep the core as it loads.
        options: dict[str, Any] = {"scheduler": _scheduler(self.priority)} if own else {}
        stdin = [(os.POSIX_SPAWN_DUP2, stdin_fd, 0)]
        self.pid = os.posix_spawn(command[0], command, os.environ, file_actions=stdin, setsid=True, **options)
        self._exit_code: int | None = None
        self._measured_host_s, self._cpu_s = time.monotonic(), 0.0
        self.set_punctual(False)

    def set_punctual(self, punctual: bool) -> None:
        self._set_priority(self._punctual_priority if punctual else self._resting_priority)

    def demote(self) -> None:
        self._set_priority(0)

    def cpu_share(self) -> float:
        """The share of a core that it has used since the last call."""
        fields = Path(f"/proc/{self.pid}/stat").read_bytes().rpartition(b")")[2].split()
        host_s, cpu_s = time.monotonic(), (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        share = (cpu_s - self._cpu_s) / (host_s - self._measured_host_s)
        self._measured_host_s, self._cpu_s = host_s, cpu_s
        return share

    def exit_code(self) -> int | None:
        """None while it runs, and the negative of a signal's number if that ended it."""
        if self._exit_code is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self._exit_code = os.waitstatus_to_exitcode(ended[1])
        return self._exit_code

    def kill(self) -> None:
        if self.exit_code() is None:
            os.kill(self.pid, signal.SIGKILL)

    def _set_priority(self, priority: int) -> None:
        """With real-time priority it shares this process's core, so that only one core has to wake."""
        cores = os.sched_getaffinity(0) if priority else _ALL_CORES
        for thread in Path(f"/proc/{self.pid}/task").glob("*"):
            with suppress(OSError):  # the thread has ended, or the priority is not allowed
                os.sched_setscheduler(int(thread.name), *_scheduler(priority))
                os.sched_setaffinity(int(thread.name), cores)
                self.priority = priority


def _scheduler(priority: int) -> tuple[int, os.sched_param]:
    return os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority)
