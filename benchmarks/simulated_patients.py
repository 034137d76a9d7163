"""Closed-loop treatments of simulated patients, judged against their true MC and AC."""

import argparse
import os
import platform
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes share the cores already

import numpy as np

from dtvd.control.settings import Settings
from dtvd.model import load_model
from dtvd.offline.closed_loop import treat
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS
from simulators.truth import Score

DURATION_S = 120


def treated(scenario: str, seed: int) -> tuple[Score, int, list[str]]:
    """The score, the number of bursts, and the alarms."""
    treatment = treat(Patient(seed, SCENARIOS[scenario]), DURATION_S, Settings(), load_model())
    return treatment.score(), len(treatment.outcome.bursts), list(treatment.outcome.totals()["alarms"])


def report(scenario: str, patients: int) -> None:
    with Pool() as pool:
        results = pool.starmap(treated, [(scenario, seed) for seed in range(patients)])
    scores, bursts, alarms = zip(*results, strict=True)
    covered = [score.diastole_covered_percent for score in scores]
    print(
        f"{scenario:20}{patients:9}{np.count_nonzero(bursts):9}{sum(bursts):8}"
        f"{np.mean(covered):8.1f}{min(covered):8.1f}"
        f"{sum(score.beats_touched for score in scores):9}"
        f"{max(score.worst_touch_ms for score in scores):10.1f}"
        f"  {', '.join(sorted({alarm for raised in alarms for alarm in raised}))}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=200, help="in regular rhythm")
    parser.add_argument("--each", type=int, default=10, help="patients in every other scenario")
    options = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"{DURATION_S} s each. Mean and worst are percent of diastole covered, once calibrated.")
    print("Touched counts the beats that the drive or its run-down shook between MC and AC.")
    print("scenario             patients  treated  bursts    mean   worst  touched  worst ms  alarms")
    for scenario in SCENARIOS:
        report(scenario, options.patients if scenario == "steady" else options.each)


if __name__ == "__main__":
    main()
