"""What keeps a Python process punctual."""

import gc
import os
import sys
import threading

SWITCH_INTERVAL_S = 0.0005  # by default, a busy thread keeps the interpreter from the loop for 5 ms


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
