"""Tells a stall of the test machine from a fault of the code under test.

A bare process on each core notes whenever it is woken late. Run as a script, this file is that process.
"""

import os
import select
import subprocess
import sys
import time
from contextlib import suppress

ABOVE_THE_DAEMON = 70  # and its stand-ins, so nothing that dtvd does can hold the probe up
NORMAL = 0  # like the kernel's worker that carries a pseudo-terminal's bytes


class StallProbe:
    def __init__(self, priority=ABOVE_THE_DAEMON, period_s=0.01):
        self._processes = [
            subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, *map(str, (core, priority, period_s))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            for core in os.sched_getaffinity(0)
        ]
        self.pids = [process.pid for process in self._processes]
        for process in self._processes:
            process.stdout.readline()

    def close(self):
        for process in self._processes:
            process.communicate()

    def take_stalls_s(self):
        """The longest that each stall since the last call may have lasted."""
        stalls_s = []
        for process in self._processes:
            os.write(process.stdin.fileno(), b"?")
            stalls_s += map(float, process.stdout.readline().split())
        return stalls_s


def _probe(core, priority, period_s):
    os.sched_setaffinity(0, {core})
    with suppress(PermissionError):  # then neither has the daemon a priority
        os.sched_setscheduler(0, os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority))
    stalls_s, woken_s = [], time.monotonic()
    print(flush=True)
    while True:
        asked = select.select([0], [], [], period_s)[0]
        asleep_s = time.monotonic() - woken_s
        woken_s += asleep_s
        if asleep_s > 2 * period_s:
            stalls_s.append(asleep_s)
        if asked:
            if not os.read(0, 1):
                return
            print(*stalls_s, flush=True)
            stalls_s = []


if __name__ == "__main__":
    _probe(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
