"""From a triggering sample's due time to the drive pin going low, through the whole service.

Most diastoles of a simulated patient carry a spike that fires the onset trigger but is no beat. Calibrations
are made to age quickly, so that calibrating, listening and recording all go on around the stops.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
from bedside import bedside, cpu_s, machine, memory_mb, quantiles

from simulators.patient import Patient
from tests.monitor.rig import TOUCH_SCREEN, Monitor, chromium

RATE_BPM, SPIKED_SHARE, SIGNAL_MS = 90, 0.85, 1_500_000
SPIKE_BEFORE_R_MS = (125, 170)  # in the burst, and far enough from its planned stop not to hide a slow one
CLEAR_MS = 45
HOGS_PER_CORE = 2
LOADS = {"none": "No other load", "page": "The monitor open in Chromium", "cores": "Every core loaded"}


def spiked_patient() -> list[np.ndarray]:
    patient, rng = Patient(seed=1, heart_rate_bpm=RATE_BPM), np.random.default_rng(0)
    ecg_mv, scg_m_s2, _ = patient.read(SIGNAL_MS)
    at_ms = np.arange(-20, 21)
    spike_mv = 1.2 * np.exp(-0.5 * (at_ms / 6) ** 2) * np.sin(2 * np.pi * 0.11 * at_ms)  # above the QRS band
    for beat in patient.take_beats()[10:]:
        if rng.random() < SPIKED_SHARE:
            ecg_mv[round(1000 * beat.r_s) - rng.integers(*SPIKE_BEFORE_R_MS) + at_ms] += spike_mv
    return [ecg_mv, scg_m_s2 - scg_m_s2.mean()]


def probe_machine(done, results) -> None:
    """How late a real-time process that does nothing else is woken. No program can do better."""
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(70))
    late_ms, due_s = [], time.monotonic()
    while not done.is_set():
        due_s = max(due_s + 0.005, time.monotonic() + 0.001)
        time.sleep(max(0.0, due_s - time.monotonic()))
        late_ms.append(1000 * (time.monotonic() - due_s))
    results.put(late_ms)


def compare(daemon, first_sample_host_s: float, edges: list) -> dict[str, list[float]]:
    def due_host_s(sample: int) -> float:
        return first_sample_host_s + sample / 1000

    stops = {stop["burst_id"]: stop for stop in daemon.records("StopNow")}
    calibrated = [end["sample"] for end in daemon.records("CalibrationEnded")]
    pulses = list(zip(edges[::2], edges[1::2], strict=False))
    found = {"stop": [], "stop just after a calibration": [], "scheduled edge, absolute error": []}
    for plan in daemon.records("PlanBurst"):
        start_host_s, stop = due_host_s(plan["start_sample"]), stops.get(plan["burst_id"])
        on, off = next(((on, off) for on, off in pulses if abs(on.host_s - start_host_s) < 0.1), (None, None))
        if on is None:
            continue
        found["scheduled edge, absolute error"].append(1000 * abs(on.host_s - start_host_s))
        if (
            stop is None and off.board_s - on.board_s > on.planned_s - 0.001
        ):  # else its lease lapsed at the end
            found["scheduled edge, absolute error"].append(
                1000 * abs(off.host_s - due_host_s(plan["stop_sample"]))
            )
        elif stop and stop["cause"] == "qrs_onset" and plan["stop_sample"] - stop["sample"] > CLEAR_MS:
            latency_ms = 1000 * (off.host_s - due_host_s(stop["sample"]))
            if latency_ms > 0 and stop["sample"] > plan["start_sample"]:
                found["stop"].append(latency_ms)
                if any(0 <= plan["sample"] - sample < 1000 for sample in calibrated):
                    found["stop just after a calibration"].append(latency_ms)
    return found


def measure(wanted: int, load: str) -> None:
    done, results, edges = multiprocessing.Event(), multiprocessing.Queue(), []
    with (
        bedside(spiked_patient(), "calibration.max_age_s = 35") as (daemon, daq, firmware),
        ExitStack() as hogs,
    ):
        for _ in range(HOGS_PER_CORE * os.cpu_count() if load == "cores" else 0):
            hog = hogs.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            hogs.callback(hog.kill)
        multiprocessing.Process(target=probe_machine, args=(done, results), daemon=True).start()
        if load == "page":
            monitor = hogs.enter_context(Monitor("monitor", "--state-dir", daemon.state_dir, "--port", 0))
            page = hogs.enter_context(chromium()).new_page(viewport=TOUCH_SCREEN)
            page.goto(monitor.address)
        pid, first_sample_host_s = daemon.process.pid, daq.first_sample_host_s
        began_s, began_cpu_s = time.monotonic(), cpu_s(pid)
        heap_mb = []
        daemon.start()
        while True:
            time.sleep(5)
            edges += firmware.read_edges()
            heap_mb.append(memory_mb(pid, "RssAnon"))
            if load == "page":
                page.wait_for_selector("body[data-live=all]", state="attached")
            if daemon.status()["mode"] in ("idle", "fault"):
                sys.exit(f"the treatment ended early:\n{daemon.log}")
            if (
                len(edges) > 2 * wanted
                and len((found := compare(daemon, first_sample_host_s, edges))["stop"]) >= wanted
            ):
                break
        share = (cpu_s(pid) - began_cpu_s) / (time.monotonic() - began_s)
        done.set()
        print(
            f"\n{LOADS[load]}",
            f"(priority {daemon.status()['realtime_priority']})",
        )
        for name, values_ms in (*found.items(), ("an idle process waking", results.get())):
            print(f"{name:34}{quantiles(values_ms)}")
        print(
            f"{len(daemon.records('CalibrationEnded'))} calibrations; "
            f"{len(daemon.records('BurstMissed'))} of "
            f"{len(daemon.records('PlanBurst'))} bursts cut or withheld for a lapsed lease"
        )
        warm_mb = heap_mb[len(heap_mb) // 10]
        # Not the resident size: that would count the long signal file, which the stand-in driver maps.
        print(
            f"{share:.1%} of a core; its heap went from {warm_mb:.1f} to {heap_mb[-1]:.1f} MB",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stops", type=int, default=500)
    parser.add_argument("--load", choices=LOADS, nargs="+", default=list(LOADS))
    arguments = parser.parse_args()
    print(machine())
    for load in arguments.load:
        measure(arguments.stops, load)
