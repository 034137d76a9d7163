"""The figures of docs/analyses.md, and how long 400 beats take to cluster."""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dtvd.analysis import api
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.recordings.signal_writers import write_recording
from simulators.heart import breathing_spans
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS

SHUFFLES = 20
HOLDERS, HOLD_RECORDING_S = 10, 120


def spread(values: list[float]) -> str:
    return f"{np.mean(values):.3g} +- {np.std(values, ddof=1):.2g} ({min(values):.3g} to {max(values):.3g})"


def morphology(data: Path) -> None:
    for seconds in (None, 30):
        load = partial(api.load_beats, to_s=seconds)
        for name, label, split in (
            ("patients", "ejection_fraction", 50),
            ("patients", "age", 70),
            ("exercise", "age", 30),
        ):
            cohort = api.read_cohort(data / name / "index.csv", label, split)
            positive = "under 50" if label == "ejection_fraction" else None
            found = api.compare_morphology(cohort, positive, load)
            npcs = [npc for people in found.npc.values() for npc in people.values()]
            sizes, summary = {group: len(people) for group, people in found.npc.items()}, found.summary()
            print(
                f"{name}, first {seconds} s: NPC {np.percentile(npcs, [0, 50, 100])}, 1 in {npcs.count(1)};"
            )
            print(f"  {label} {sizes}: AUC {summary['auc']}, best {summary['best']}")


def respiration(data: Path, simulated: list[Path]) -> None:
    real = [api.Member(path, path.stem[1:]) for path in sorted((data / "breathing").glob("*.csv"))]
    for name, cohort, source in (
        ("real belt", real, "volume"),
        ("patients, ECG-derived", api.read_cohort(data / "patients" / "index.csv"), "ecg"),
        ("simulated", [api.Member(path, path.stem) for path in simulated], "volume"),
    ):
        summary = api.fit_respiration(cohort, source).summary()
        print(f"{name}: {summary['beats']} beats of {summary['people']} people; {summary['warnings']}")
        for split, figures in summary["tests"].items():
            print(" ", split, figures, flush=True)


def clusters(data: Path, simulated: list[Path]) -> None:
    patients = [member.path for member in api.read_cohort(data / "patients" / "index.csv")]
    for name, paths, source in (
        ("patients, ECG-derived", patients, "ecg"),
        ("simulated", simulated, "volume"),
    ):
        found = [
            api.cluster_beats(api.load_beats(p, respiration=True), breathing=source).summary() for p in paths
        ]
        boundaries = [each["boundary"] for each in found if each["boundary"]]
        print(f"{name}: elbow at 2 in {sum(each['elbow'] == 2 for each in found)} of {len(found)}")
        print("  change", spread([each["variability_change_percent"] for each in found]))
        for key in ("accuracy", "cross_validated_accuracy", "accuracy_by_guessing"):
            print(
                f"  {key} of {len(boundaries)}",
                spread([boundary[key] for boundary in boundaries]),
                flush=True,
            )


def breath_holds(scratch: Path) -> None:
    scenario, changes = SCENARIOS["breath-hold"], []
    spans = [api.Span(*span) for span in breathing_spans(scenario, HOLD_RECORDING_S)]
    for seed in range(HOLDERS):
        path, patient = scratch / f"hold{seed}.hea", Patient(seed, scenario)
        write_recording(path, [patient.read(1000 * HOLD_RECORDING_S)], SIMULATED_CHANNELS)
        changes.append(
            api.cluster_beats(api.load_beats(path), spans).summary()["states"]["hold"]["change_percent"]
        )
    for name in changes[0]:
        print(f"breath hold, percent change of {name}", spread([each[name] for each in changes]), flush=True)


def age(data: Path) -> None:
    cohort = api.read_cohort(data / "patients" / "index.csv", "age", 70)
    load = {member.path: api.load_beats(member.path) for member in cohort}.__getitem__
    summary = api.fit_age(cohort, load).summary()
    print("age", summary["groups"], summary["accuracy_by_guessing"], summary["methods"])
    sites = [replace(member, group=member.person[:2]) for member in cohort]
    print("  recording site", api.fit_age(sites, load).summary()["methods"])
    rng, shuffled = np.random.default_rng(0), []
    for _ in range(SHUFFLES):
        groups = rng.permutation([member.group for member in cohort]).tolist()
        mixed = [replace(member, group=group) for member, group in zip(cohort, groups, strict=True)]
        shuffled.append(api.fit_age(mixed, load).summary()["methods"])
    for method in ("knn", "network"):
        print(f"  shuffled, {method}", spread([each[method]["accuracy"] for each in shuffled]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "dtvd", "analyze", "clusters", data / "patients" / "UP-14.hea"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[0]
    print(f"{said} The whole command took {time.perf_counter() - began_s:.1f} s.")
    with tempfile.TemporaryDirectory() as scratch:
        simulated = [Path(scratch, f"p{seed}.hea") for seed in range(18)]
        for seed, path in enumerate(simulated):
            write_recording(path, [Patient(seed).read(240_000)], SIMULATED_CHANNELS)
        morphology(data)
        clusters(data, simulated)
        breath_holds(Path(scratch))
        age(data)
        respiration(data, simulated)


if __name__ == "__main__":
    main()
