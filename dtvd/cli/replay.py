"""`dtvd replay`"""

import sys
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from dtvd import __version__
from dtvd.cli.options import ConfigFile, EcgChannel, ModelFile, Overrides, RateHz, ScgChannel, load_config

if TYPE_CHECKING:
    from dtvd.offline.outcome import Outcome

Item = TypeVar("Item")


class TimingName(StrEnum):
    """The core's `Timing`, without the cost of importing the core."""

    SCG = "scg"
    T_WAVE = "t-wave"
    REGRESSION = "regression"


def replay(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A WFDB record or a CSV file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the tables and the summary go.")],
    config: ConfigFile = None,
    overrides: Overrides = None,
    ecg: EcgChannel = None,
    scg: ScgChannel = None,
    rate: RateHz = None,
    timing: Annotated[
        TimingName, typer.Option(help="Where AC comes from; t-wave and regression need no SCG.")
    ] = TimingName.SCG,
    model: ModelFile = None,
) -> None:
    """Time a vibrator from a recording."""
    from dtvd.cardiac.calibration import Timing
    from dtvd.control.settings import Settings
    from dtvd.model import load_model
    from dtvd.offline import replay as offline
    from dtvd.offline.tables import staged_folder, write_tables
    from dtvd.recordings import open_recording

    settings, fitted = load_config(config, overrides), load_model(model)
    source = open_recording(recording, ecg=ecg, scg=scg, rate_hz=rate, need_scg=timing is TimingName.SCG)
    about = {
        "dtvd_version": __version__,
        "recording": recording.name,
        "ecg_channel": source.ecg_channel,
        "scg_channel": source.scg_channel,
        "source_rate_hz": source.source_rate_hz,
        "resampling_lookahead_ms": source.lookahead_ms,
        "timing": timing,
        "model": model.name if model else "shipped",
        "settings": settings.model_dump(include=set(Settings.model_fields)),
    }
    with staged_folder(out) as folder:
        blocks = _with_progress(source.blocks(), lambda: source.progress)
        outcome = offline.replay(blocks, settings, fitted, Timing(timing), source.lookahead_ms)
        write_tables(folder, outcome, about, source.lookahead_ms)
    _print_summary(outcome, out)


def _with_progress(items: Iterable[Item], done: Callable[[], float]) -> Iterator[Item]:
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Replaying", total=1.0)
        for item in items:
            yield item
            bar.update(task, completed=done())


def _print_summary(outcome: "Outcome", out: Path) -> None:
    from dtvd.control.events import CalibrationEnded

    totals = outcome.totals()
    print(
        "{duration_s:.0f} s, {beats} beats. Calibrations: {calibrations_accepted} accepted, "
        "{calibrations_refused} refused. Bursts: {bursts}, {vibration_s:.1f} s in all.".format_map(totals)
    )
    reasons = ", ".join(
        f"{reason} {seconds:.1f} s" for reason, seconds in totals["without_vibration_s"].items()
    )
    print(f"Without vibration: {reasons}.")
    if refusals := [ended.reason for ended in outcome.of(CalibrationEnded) if not ended.accepted]:
        print(f"Most often refused because {max(refusals, key=refusals.count)}.")
    print(f"The results are in {out}")
