"""The daemon's CPU time and memory while it vibrates, and how soon `dtvd ctl` answers meanwhile."""

import tempfile
import time
from pathlib import Path
from statistics import median

from bedside import bedside, cpu_s, machine, memory_mb

from simulators.patient import Patient
from tests.daemon.rig import Daemon, dtvd

WATCH_S, CTL_CALLS = 60, 20


def watch(name: str, daemon: Daemon) -> None:
    daemon.start()
    daemon.until(lambda status: status["mode"] == "vibration", "vibration")
    pid = daemon.process.pid
    began_s, began_cpu_s = time.monotonic(), cpu_s(pid)
    time.sleep(WATCH_S)
    share = (cpu_s(pid) - began_cpu_s) / (time.monotonic() - began_s)
    answers_s = []
    for _ in range(CTL_CALLS):
        began_s = time.monotonic()
        dtvd("ctl", "status", "--json", "--state-dir", daemon.state_dir).check_returncode()
        answers_s.append(time.monotonic() - began_s)
    print(
        f"{name:12}{share:6.1%} of a core, at most {memory_mb(pid, 'VmHWM'):.0f} MB, "
        f"{daemon.status()['bursts_planned']} bursts; "
        f"ctl {median(answers_s):.2f} s, at worst {max(answers_s):.2f} s",
        flush=True,
    )


if __name__ == "__main__":
    print(machine())
    signals = Patient(seed=1).read(200_000)
    with bedside([signals.ecg_mv, signals.scg_m_s2 - signals.scg_m_s2.mean()]) as (daemon, _, _):
        watch("--config", daemon)
    with tempfile.TemporaryDirectory() as folder:
        with Daemon(folder, "--simulate") as daemon:
            watch("--simulate", daemon)
        dtvd(
            "simulate", "--out", recording := Path(folder, "hour.hea"), "--duration", 3600
        ).check_returncode()
        with Daemon(folder, "--replay", recording) as daemon:
            watch("--replay", daemon)
