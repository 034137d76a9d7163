"""`dtvd demo`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dtvd.cli import options
from dtvd.errors import InputError

if TYPE_CHECKING:
    from dtvd.offline.closed_loop import Treatment

LONGEST_S = 3600  # the signals are held in memory for the picture


def demo(
    scenario: options.ScenarioName = "rate-step",
    seed: options.Seed = 1,
    duration: Annotated[float, typer.Option(metavar="SECONDS", help="Simulated time.")] = 120,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")] = Path(
        "dtvd-demo.png"
    ),
    config: options.ConfigFile = None,
    overrides: options.Overrides = None,
) -> None:
    """Treat a simulated patient, and draw what happened."""
    course, settings = options.scenario_named(scenario), options.load_config(config, overrides)
    duration_s = options.checked_duration_s(duration, LONGEST_S)
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{out}: the picture's name must end in .png, .svg or .pdf")

    from dtvd.model import load_model
    from dtvd.offline.closed_loop import treat
    from dtvd.offline.picture import draw
    from dtvd.offline.saving import staged_folder
    from simulators.patient import Patient

    title = f"Simulated patient {seed}, {scenario}. {course.description}."
    with staged_folder(out.parent) as folder:
        treatment = treat(Patient(seed, course), duration_s, settings, load_model())
        draw(treatment, title, folder / out.name)
    print(title, end="\n\n")
    _print_timeline(treatment)
    _print_score(treatment)
    print(f"\nThe picture is in {out}")


def _print_timeline(treatment: "Treatment") -> None:
    from dtvd.control.narration import narrate

    for event in treatment.outcome.events:
        if line := narrate(event):
            print(f"{event.sample / 1000:7.1f} s  {line}")


def _print_score(treatment: "Treatment") -> None:
    totals, score = treatment.outcome.totals(), treatment.score()
    early = totals["bursts"] - totals["bursts_ended_by"].get("planned", 0)
    covered = f"{score.diastole_covered_percent:.1f} % since the first accepted calibration"
    lines = {
        "Calibrations": "{calibrations_accepted} accepted, {calibrations_refused} refused".format_map(totals),
        "Bursts": f"{totals['bursts']}, of which {early} cut short; {totals['vibration_s']:.1f} s in all",
        "Diastole covered": covered if treatment.calibrated_s() else "none: no calibration was accepted",
        "Systole touched": f"{score.systole_touched_ms:.0f} ms in {score.beats_touched} beats, by the truth",
    }
    print()
    for name, line in lines.items():
        print(f"{name:18}{line}")
    if faults := {"vibrator_dead", "vibrator_stuck"} & set(totals["alarms"]):
        print(f"These figures are of the drive. With {faults.pop()}, the chest felt something else.")
