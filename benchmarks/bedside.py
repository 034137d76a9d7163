"""What the daemon's benchmarks share: `dtvd run --config` between the stand-in NI driver and the firmware."""

import os
import platform
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))  # the stand-ins live with the tests

from tests.avr import AvrProcess
from tests.daemon.rig import NO_WITNESS, Daemon
from tests.daemon.sources.ni.standin import StandInDaq, build_library

FIRMWARE_PRIORITY = 60  # above the daemon's: a real chip never waits for the host


@contextmanager
def bedside(
    volts: Sequence[np.ndarray], settings: str = "", prelude: str = ""
) -> Iterator[tuple[Daemon, StandInDaq, AvrProcess]]:
    """Needs the right to real-time priority, and the tools that the firmware's tests need."""
    with tempfile.TemporaryDirectory() as name, AvrProcess(realtime_priority=FIRMWARE_PRIORITY) as firmware:
        folder = Path(name)
        daq = StandInDaq(build_library(folder), folder / "daq")
        daq.play(volts)
        config = folder / "dtvd.toml"
        config.write_text(f'vibrator.port = "{firmware.port}"\n{settings}')
        options = {"environment": daq.environment, "prelude": NO_WITNESS + prelude}
        with Daemon(folder, "--config", config, **options) as daemon:
            yield daemon, daq, firmware


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def quantiles(values_ms: Sequence[float]) -> str:
    p50, p99, worst = np.percentile(values_ms, [50, 99, 100])
    return f"n {len(values_ms):6}   p50 {p50:5.2f}   p99 {p99:5.2f}   max {worst:6.2f} ms"


class CpuMeter:
    def __init__(self, pids: Sequence[int]) -> None:
        self._pids = pids
        self._began_s, self._began_cpu_s = time.monotonic(), self._cpu_s()

    def share(self) -> float:
        """The share of one core that the processes have used together since the meter was made."""
        return (self._cpu_s() - self._began_cpu_s) / (time.monotonic() - self._began_s)

    def _cpu_s(self) -> float:
        stats = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in self._pids]
        return sum(int(fields[11]) + int(fields[12]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, kind: str) -> float:
    """`kind` is VmRSS for now, VmHWM for the peak, or RssAnon for the heap alone."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(kind)) * 1024 / 1e6
