"""From a triggering sample's due time to the drive pin going low, through the whole service, hop by hop.

Most diastoles of a simulated patient carry a spike that fires the onset trigger but is no beat. Calibrations
are made to age quickly, so that calibrating, listening and recording all go on around the stops.
"""

import argparse
import multiprocessing
import os
import select
import subprocess
import sys
import time
import tty
from collections import defaultdict
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
from bedside import CpuMeter, bedside, machine, memory_mb, quantiles

from simulators.patient import Patient
from tests.monitor.rig import TOUCH_SCREEN, Monitor, chromium

RATE_BPM, SPIKED_SHARE = 90, 0.85
SPIKE_BEFORE_R_MS = (125, 230)  # in the burst, and far enough from its planned stop not to hide a slow one
CLEAR_MS = 45
HOGS_PER_CORE = 2
LOADS = {"none": "No other load", "page": "The monitor open in Chromium", "cores": "Every core loaded"}
HOPS = (
    "  until the driver's read returns",
    "  from there to the control loop",
    "  the core's decision",
    "  the serial write",
    "  the line and the firmware",
)
# A prelude. It writes the times at which each stop passed each point into the session.
TIME_THE_HOPS = """
import time
from dtvd.daemon.control_loop import ControlLoop
from firmware_bridge import Link
on_block, stop_now, times = ControlLoop.on_block, Link.stop_now, []
def timed_block(loop, block):
    times[:] = block.read_host_s, time.monotonic()
    on_block(loop, block)
    if len(times) == 4:
        loop.note("StopTimed", host_s=list(times))
def timed_stop(link):
    times.append(time.monotonic())
    stop_now(link)
    times.append(time.monotonic())
ControlLoop.on_block, Link.stop_now = timed_block, timed_stop
"""
LET_CORES_SLEEP = "from dtvd.daemon import realtime\nrealtime.CPU_LATENCY_DEVICE = ''\n"


def spiked_patient(seconds: float) -> list[np.ndarray]:
    patient, rng = Patient(seed=1, heart_rate_bpm=RATE_BPM), np.random.default_rng(0)
    ecg_mv, scg_m_s2, _ = patient.read(round(1000 * seconds))
    at_ms = np.arange(-20, 21)
    spike_mv = 1.2 * np.exp(-0.5 * (at_ms / 6) ** 2) * np.sin(2 * np.pi * 0.11 * at_ms)  # above the QRS band
    for beat in patient.take_beats()[10:-2]:
        if rng.random() < SPIKED_SHARE:
            ecg_mv[round(1000 * beat.r_s) - rng.integers(*SPIKE_BEFORE_R_MS) + at_ms] += spike_mv
    return [ecg_mv, scg_m_s2 - scg_m_s2.mean()]


def probe_machine(cores: set[int], done, results) -> None:
    """What a bare real-time process on the daemon's core achieves, and so no program can beat.

    It notes how late it is woken, and how long a byte then takes through a pseudo-terminal. The emulated
    board is behind one, and a kernel worker of normal priority carries its bytes.
    """
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(70))
    os.sched_setaffinity(0, cores)
    near_end, far_end = os.openpty()
    tty.setraw(far_end)
    wakings, due_s = [], time.monotonic()
    while not done.is_set():
        due_s = max(due_s + 0.0053, time.monotonic() + 0.001)  # out of step with the samples
        time.sleep(max(0.0, due_s - time.monotonic()))
        woken_s = time.monotonic()
        os.write(near_end, b"x")
        select.select([far_end], [], [])
        os.read(far_end, 1)
        wakings.append((due_s, 1000 * (woken_s - due_s), 1000 * (time.monotonic() - woken_s)))
    results.put(wakings)


def compare(daemon, first_sample_host_s: float, edges: list) -> dict[str, list[float]]:
    def due_host_s(sample: int) -> float:
        return first_sample_host_s + sample / 1000

    stops = {stop["burst_id"]: stop for stop in daemon.records("StopNow")}
    timed = daemon.records("StopTimed")
    calibrated = [end["sample"] for end in daemon.records("CalibrationEnded")]
    pulses = list(zip(edges[::2], edges[1::2], strict=False))
    found = defaultdict(list, {name: [] for name in ("stop", *HOPS)})
    for plan in daemon.records("PlanBurst"):
        start_host_s, stop = due_host_s(plan["start_sample"]), stops.get(plan["burst_id"])
        on, off = next(((on, off) for on, off in pulses if abs(on.host_s - start_host_s) < 0.1), (None, None))
        if on is None:
            continue
        errors_ms = found["scheduled edge, absolute error"]
        errors_ms.append(1000 * abs(on.host_s - start_host_s))
        if stop is None and off.board_s - on.board_s > on.planned_s - 0.001:  # else its lease lapsed
            errors_ms.append(1000 * abs(off.host_s - due_host_s(plan["stop_sample"])))
        elif stop and stop["cause"] == "qrs_onset" and plan["stop_sample"] - stop["sample"] > CLEAR_MS:
            latency_ms = 1000 * (off.host_s - due_host_s(stop["sample"]))
            if latency_ms > 0 and stop["sample"] > plan["start_sample"]:
                found["stop"].append(latency_ms)
                if any(0 <= plan["sample"] - sample < 1000 for sample in calibrated):
                    found["stop just after a calibration"].append(latency_ms)
                passed_host_s = next(note["host_s"] for note in timed if note["at_sample"] > stop["sample"])
                times_s = (due_host_s(stop["sample"]), *passed_host_s, off.host_s)
                for hop, (before_s, after_s) in zip(HOPS, pairwise(times_s), strict=True):
                    found[hop].append(1000 * (after_s - before_s))
    return found


def measure(wanted: int, seconds: float, load: str, prelude: str) -> None:
    done, results, edges = multiprocessing.Event(), multiprocessing.Queue(), []
    volts = spiked_patient(seconds + 60)
    with (
        bedside(volts, "calibration.max_age_s = 35", prelude) as (daemon, daq, firmware),
        ExitStack() as hogs,
    ):
        for _ in range(HOGS_PER_CORE * os.cpu_count() if load == "cores" else 0):
            hog = hogs.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            hogs.callback(hog.kill)
        pid, first_sample_host_s = daemon.process.pid, daq.first_sample_host_s
        probe = (os.sched_getaffinity(pid), done, results)
        multiprocessing.Process(target=probe_machine, args=probe, daemon=True).start()
        if load == "page":
            monitor = hogs.enter_context(Monitor("monitor", "--state-dir", daemon.state_dir, "--port", 0))
            page = hogs.enter_context(chromium()).new_page(viewport=TOUCH_SCREEN)
            page.goto(monitor.address)
        meter, heap_mb, deadline_s = CpuMeter(daemon.pids), [], time.monotonic() + seconds
        daemon.start()
        while time.monotonic() < deadline_s:
            time.sleep(5)
            edges += firmware.read_edges()
            heap_mb.append(memory_mb(pid, "RssAnon"))
            if load == "page":
                page.wait_for_selector("body[data-live=all]", state="attached")
            if daemon.status()["mode"] in ("idle", "fault"):
                sys.exit(f"the treatment ended early:\n{daemon.log}")
            if len(edges) > 2 * wanted and len(compare(daemon, first_sample_host_s, edges)["stop"]) >= wanted:
                break
        share, found = meter.share(), compare(daemon, first_sample_host_s, edges)
        done.set()
        due_s, late_ms, carried_ms = np.array(results.get()).T
        driven = np.searchsorted([edge.host_s for edge in edges], due_s) % 2 == 1
        found["a bare process waking, during bursts"] = late_ms[driven]
        found["a bare process waking, between them"] = late_ms[~driven]
        found["its byte through a pty, during bursts"] = carried_ms[driven]

        print(f"\n{LOADS[load]} (priority {daemon.status()['realtime_priority']})")
        for name, values_ms in found.items():
            print(f"{name:38}{quantiles(values_ms)}")
        print(
            f"{len(daemon.records('CalibrationEnded'))} calibrations; "
            f"{len(daemon.records('BurstMissed'))} of "
            f"{len(daemon.records('PlanBurst'))} bursts cut or withheld for a lapsed lease"
        )
        print(
            f"{share:.1%} of a core, with the driver's process; the daemon's heap went from "
            f"{heap_mb[len(heap_mb) // 10]:.1f} to {heap_mb[-1]:.1f} MB",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=500, help="end each run after this many stops")
    parser.add_argument(
        "--seconds", type=float, default=1100, help="or after this long; a stop takes about 1.5 s"
    )
    parser.add_argument("--load", choices=LOADS, nargs="+", default=list(LOADS))
    parser.add_argument("--let-cores-sleep", action="store_true", help="hold no CPU latency request")
    arguments = parser.parse_args()
    print(machine())
    prelude = TIME_THE_HOPS + (LET_CORES_SLEEP if arguments.let_cores_sleep else "")
    for load in arguments.load:
        measure(arguments.stops, arguments.seconds, load, prelude)
