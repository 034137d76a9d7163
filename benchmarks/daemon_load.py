"""The CPU time and memory of the daemon and its driver's process, and how soon `dtvd ctl` answers."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

from bedside import CpuMeter, bedside, machine, memory_mb

from simulators.patient import Patient
from tests.daemon.rig import Daemon, dtvd

IDLE_S, CTL_CALLS = 10, 20
SOURCES = ("config", "simulate", "replay")


def share_over(seconds: float, pids: list[int]) -> float:
    meter = CpuMeter(pids)
    time.sleep(seconds)
    return meter.share()


def watch(source: str, daemon: Daemon, seconds: float) -> None:
    pids = daemon.pids if source == "config" else daemon.pids[:1]  # the others' child is the vibrator
    idle_share = share_over(IDLE_S, pids)
    daemon.start()
    daemon.until(lambda status: status["mode"] == "vibration", "vibration")
    share = share_over(seconds, pids)
    answers_s = []
    for _ in range(CTL_CALLS):
        began_s = time.monotonic()
        dtvd("ctl", "status", "--json", "--state-dir", daemon.state_dir).check_returncode()
        answers_s.append(time.monotonic() - began_s)
    peaks = " + ".join(f"{memory_mb(pid, 'VmHWM'):.0f}" for pid in pids)
    print(
        f"--{source:10}{idle_share:6.1%} of a core idle, {share:6.1%} vibrating; at most {peaks} MB; "
        f"{daemon.status()['bursts_planned']} bursts; "
        f"ctl {median(answers_s):.2f} s, at worst {max(answers_s):.2f} s",
        flush=True,
    )


def measure(source: str, seconds: float, folder: Path) -> None:
    if source == "config":
        signals = Patient(seed=1).read(round(1000 * (seconds + 100)))
        with bedside([signals.ecg_mv, signals.scg_m_s2 - signals.scg_m_s2.mean()]) as (daemon, _, _):
            return watch(source, daemon, seconds)
    arguments = ["--simulate"]
    if source == "replay":
        dtvd("simulate", "--out", folder / "hour.hea", "--duration", 3600).check_returncode()
        arguments = ["--replay", folder / "hour.hea"]
    with Daemon(folder, *arguments) as daemon:
        return watch(source, daemon, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of vibration")
    parser.add_argument("--source", choices=SOURCES, nargs="+", default=SOURCES)
    options = parser.parse_args()
    print(machine())
    for source in options.source:
        with tempfile.TemporaryDirectory() as folder:
            measure(source, options.seconds, Path(folder))
