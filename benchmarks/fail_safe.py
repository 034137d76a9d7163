"""How long the drive pin stays high after each kind of failure in the middle of a burst."""

import argparse
import random
import signal
import time

from bedside import bedside, machine

from simulators.patient import Patient
from tests.daemon.rig import BREAK_THE_CORE, await_drive
from tests.daemon.sources.ni.standin import Misbehaviour

FAULTS = {
    "kill -9": lambda daemon, daq, firmware: daemon.process.kill(),
    "SIGSTOP": lambda daemon, daq, firmware: daemon.process.send_signal(signal.SIGSTOP),
    "SIGTERM": lambda daemon, daq, firmware: daemon.process.terminate(),
    "exception in the core": lambda daemon, daq, firmware: daemon.process.send_signal(signal.SIGUSR1),
    "serial line cut": lambda daemon, daq, firmware: firmware.cut_line(),
    "driver aborted": lambda daemon, daq, firmware: setattr(daq.state, "on_read", Misbehaviour.ABORTS),
    "DAQ stalled": lambda daemon, daq, firmware: daq.stall(),
}


def trial(fault, rng: random.Random) -> float:
    signals = Patient(seed=1, heart_rate_bpm=100).read(60_000)
    volts = [signals.ecg_mv, signals.scg_m_s2 - signals.scg_m_s2.mean()]
    with bedside(volts, prelude=BREAK_THE_CORE) as (daemon, daq, firmware):
        daemon.start()
        while True:
            on = await_drive(firmware, on=True)
            time.sleep(rng.uniform(0, 0.05))  # any phase of the blocks and of the lease's renewal
            if not firmware.read_edges() and on.host_s + on.planned_s - time.monotonic() > 0.1:
                break
        fault_host_s = time.monotonic()
        fault(daemon, daq, firmware)
        return 1000 * (await_drive(firmware, on=False).host_s - fault_host_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4)
    trials, rng = parser.parse_args().trials, random.Random(0)
    print(machine())
    for name, fault in FAULTS.items():
        times_ms = sorted(trial(fault, rng) for _ in range(trials))
        print(f"{name:24}{' '.join(f'{time_ms:5.1f}' for time_ms in times_ms)} ms", flush=True)
