"""Speed and memory of `dtvd replay` on one core, start-up included, and the core's cost per live block."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean, median

DTVD = str(Path(sys.executable).with_name("dtvd"))
LIVE_BLOCK, LIVE_MS = 5, 300_000


def measure(*arguments: object) -> tuple[float, float, float]:
    """One run's seconds on the clock, seconds of CPU, and peak memory in MB."""
    began_s = time.perf_counter()
    process = subprocess.Popen([DTVD, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"dtvd {arguments[0]} failed")
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def replay(folder: Path, name: str, hours: int) -> float:
    """Prints the figures, and returns the seconds of CPU."""
    measure("simulate", "--out", folder / name, "--duration", 3600 * hours)
    wall_s, cpu_s, peak_mb = measure("replay", folder / name, "--out", folder / "out")
    print(
        f"{name:14}{3600 * hours / wall_s:6.0f} times real time ({wall_s:.1f} s, {cpu_s:.1f} s of CPU),"
        f" {peak_mb:.0f} MB",
        flush=True,
    )
    return cpu_s


def live_blocks() -> None:
    # Imported only now: a child's peak memory starts from its parent's.
    from dtvd.control.controller import Controller
    from dtvd.control.events import Command
    from dtvd.control.settings import Settings
    from dtvd.model import load_model
    from simulators.patient import Patient
    from simulators.scenarios import SCENARIOS

    ecg, scg, _ = Patient(1, SCENARIOS["rate-ramp"]).read(LIVE_MS)
    controller = Controller(Settings(), load_model())
    controller.command(Command.START)
    costs_us, during_bursts_us = [], []
    for at in range(0, LIVE_MS, LIVE_BLOCK):
        running, began_s = controller.open_burst, time.thread_time()
        controller.feed(ecg[at : at + LIVE_BLOCK], scg[at : at + LIVE_BLOCK])
        costs_us.append(1e6 * (time.thread_time() - began_s))
        if running:
            during_bursts_us.append(costs_us[-1])
    print(
        f"CPU per feed of {LIVE_BLOCK} samples: mean {fmean(costs_us):.0f} us,"
        f" median {median(costs_us):.0f} us, longest {max(costs_us) / 1000:.1f} ms,"
        f" longest with a burst open {max(during_bursts_us) / 1000:.1f} ms"
    )


def main() -> None:
    print(f"{platform.platform()}, 1 of {os.cpu_count()} cores, Python {platform.python_version()}")
    print("Aims: 500 times real time, 300 MB, ten times the length in ten times as long, --help in 0.4 s.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"dtvd --help: {median(measure('--help')[0] for _ in range(7)):.2f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        replay(Path(scratch), "one-hour.csv", 1)
        short_s, long_s = replay(Path(scratch), "one-hour.hea", 1), replay(Path(scratch), "ten-hours.hea", 10)
    print(f"Ten times the length takes {long_s / short_s:.1f} times the CPU.")
    live_blocks()


if __name__ == "__main__":
    main()
