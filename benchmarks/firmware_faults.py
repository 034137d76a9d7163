"""How long the firmware's drive pin stays high after faults at random moments, in simulated time.

The host asks for the longest lease that the firmware grants, so this is the firmware's own bound.
"""

import argparse
import random
import sys

from bedside import quantiles

from tests.avr import AvrBoard, build
from tests.firmware_bridge.bench import Bench
from tests.firmware_bridge.faults import FAULTS, time_to_off_s

BOUND_MS = 50

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    bench, rng, worst_ms = Bench(AvrBoard(build())), random.Random(arguments.seed), 0.0
    for fault in FAULTS:
        times_ms = [1000 * time_to_off_s(bench, fault, rng) for _ in range(arguments.faults // len(FAULTS))]
        print(f"{fault:16}{quantiles(times_ms)}", flush=True)
        worst_ms = max(worst_ms, *times_ms)
    print(f"The worst is {worst_ms:.2f} ms, and the bound is {BOUND_MS} ms.")
    sys.exit(worst_ms > BOUND_MS)
