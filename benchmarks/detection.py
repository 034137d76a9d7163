"""The figures for real patients with models that never saw them, and how often an absent AC is accepted.

The shipped model was fitted to these very people, so its own figures flatter it. The references for AC are
model-labelled. The thresholds around the model were chosen with these people in view, which no fold undoes.
"""

import argparse
import os
import platform
import runpy
import tempfile
from pathlib import Path

import numpy as np

from dtvd.cardiac.ensemble import valve_envelope
from dtvd.cardiac.qda import Model
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.control.events import CalibrationEnded
from dtvd.control.settings import Settings
from dtvd.offline.replay import replay
from dtvd.offline.tables import write_tables
from dtvd.recordings import open_recording
from dtvd.training.examples import recorded_examples, simulated_examples
from dtvd.training.fitting import FOLDS, fit
from dtvd.training.labels import label

SIMULATED_PATIENTS = 100  # as in the shipped model
FIRST_SOUND_MS = (-150, -100, 150, 200)  # from R: the real SCG fades in, and out again before any AC
SURROGATES = 5  # for each patient


def held_out_models(data: Path, people: list[str]) -> dict[str, Model]:
    """For each person, a model fitted like the shipped one but without that person's fold."""
    patients = recorded_examples(data / "patients")[0]
    others = recorded_examples(data / "exercise")[0] + simulated_examples(SIMULATED_PATIENTS)
    labelled = [(example, label(example)) for example in patients + others]
    models: dict[str, Model] = {}
    for fold in range(FOLDS):
        left_out = people[fold::FOLDS]
        kept = [pair for pair in labelled if pair[0].source != "patients" or pair[0].person not in left_out]
        models |= dict.fromkeys(left_out, Model(fit(kept)))
    return models


def without_second_sound(scg: Samples, r_samples: Samples, rng: np.random.Generator) -> Samples:
    """The real first sounds, and between them noise of this SCG's own spectrum and usual loudness."""
    scg = scg - scg.mean()
    spectrum = np.fft.rfft(scg)
    noise = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(scg))
    noise *= np.median(valve_envelope(scg)) / np.median(valve_envelope(noise))
    corners = np.add.outer(r_samples, FIRST_SOUND_MS).ravel()
    real = np.interp(
        np.arange(len(scg)), np.maximum.accumulate(corners), np.resize([0, 1, 1, 0], len(corners))
    )
    return np.asarray(real * scg + np.sqrt(1 - real**2) * noise)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings, with its score.py beside it")
    data = parser.parse_args().data.resolve()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    scorer = runpy.run_path(str(data.parent / "score.py"))
    index = scorer["rows"](data / "patients" / "index.csv")
    models = held_out_models(data, sorted({entry["person"] for entry in index}))

    rng = np.random.default_rng(0)
    regular, irregular, soundless = [], [], []
    for entry in index:
        header, model = data / "patients" / f"{entry['record']}.hea", models[entry["person"]]
        recording, reference = open_recording(header), scorer["rows"](header.with_suffix(".ref.csv"))
        ecg, scg = np.concatenate(list(recording.blocks()), axis=1)
        outcome = replay([(ecg, scg)], Settings(), model, lookahead_ms=recording.lookahead_ms)
        with tempfile.TemporaryDirectory() as scratch:
            write_tables(Path(scratch), outcome, {}, recording.lookahead_ms)
            seen = scorer["measure"](reference, Path(scratch))
        if entry["irregular"] == "1":
            irregular.append(seen)
            continue
        regular.append(seen)
        for _ in range(SURROGATES):
            surrogate = without_second_sound(scg, RATE_HZ * scorer["column"](reference, "r_s"), rng)
            ended = replay([(ecg, surrogate)], Settings(), model).of(CalibrationEnded)
            soundless.append([calibration.accepted for calibration in ended])

    print(f"{f'Held out by person, {FOLDS} folds':28}{'regular':>10}{'irregular':>10}")
    columns = scorer["summarise"](regular), scorer["summarise"](irregular)
    for name in columns[0]:
        print(f"{name:28}" + "".join(f"{'-' if c[name] is None else c[name]:>10}" for c in columns))
    print(
        f"Without a second sound: {sum(map(sum, soundless))} of {sum(map(len, soundless))} calibrations"
        f" accepted, in {sum(map(any, soundless))} of {len(soundless)} recordings."
    )


if __name__ == "__main__":
    main()
