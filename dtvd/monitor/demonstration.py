"""A simulated daemon for the monitor to show, in a process of its own that cannot outlive this one."""

import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dtvd.daemon.client import NoAnswer, ask
from dtvd.daemon.state_dir import owned

_PR_SET_PDEATHSIG = 1
POLL_S = 0.1
CLOSING_S = 15.0  # as in the daemon's unit


class DaemonFailed(Exception):
    """It has said why on its own standard error."""

    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code if exit_code > 0 else 1


@contextmanager
def simulated_daemon(state_dir: Path, arguments: Sequence[str]) -> Iterator[None]:
    """Enter before any thread starts. It returns once the daemon answers."""
    with owned(state_dir):  # or a real daemon in that folder would be shown as the demonstration
        prctl = ctypes.CDLL(None).prctl
    daemon = subprocess.Popen(
        [sys.executable, "-m", "dtvd", "run", "--simulate", f"--state-dir={state_dir}", *arguments],
        stdin=subprocess.DEVNULL,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM)),
        process_group=0,  # Ctrl-C reaches this process alone, which then ends the daemon in order
    )
    try:
        while not _answers(state_dir):
            if daemon.poll() is not None:
                raise DaemonFailed(daemon.returncode)
            time.sleep(POLL_S)
        yield
    finally:
        daemon.terminate()
        with suppress(subprocess.TimeoutExpired):
            daemon.wait(CLOSING_S)
        daemon.kill()


def _answers(state_dir: Path) -> bool:
    with suppress(NoAnswer):
        return bool(ask(state_dir, "status"))
    return False
