"""`dtvd replay`"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dtvd import __version__
from dtvd.cli.options import ConfigFile, EcgChannel, ModelFile, Overrides, RateHz, ScgChannel, load_config
from dtvd.errors import InputError

if TYPE_CHECKING:
    from dtvd.cardiac.samples import Samples
    from dtvd.offline.outcome import Outcome


class TimingName(StrEnum):
    """The core's `Timing`, without the cost of importing the core."""

    SCG = "scg"
    T_WAVE = "t-wave"
    REGRESSION = "regression"


def replay(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A WFDB record, a CSV file, or a session's folder.")
    ],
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
    verify: Annotated[
        bool, typer.Option("--verify", help="Compare with a session's live decisions; exit 1 if they differ.")
    ] = False,
) -> None:
    """Time a vibrator from a recording or a stored session."""
    from dtvd.recordings.session_reader import is_session

    if is_session(out):
        raise InputError(f"{out}: is a session, whose event log the results would replace; use another --out")
    if is_session(recording):
        if any((config, overrides, ecg, scg, rate, model, timing is not TimingName.SCG)):
            signals = recording / "signals.hea"
            raise InputError(f"{recording}: a session brings its own settings; for others, replay {signals}")
        return _replay_session(recording, out, verify)
    if verify:
        raise InputError(f"{recording}: --verify needs a session's folder, from the daemon's sessions/")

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
        "source": {"path": str(recording.resolve()), "ecg": ecg, "scg": scg, "rate_hz": rate},
        "ecg_channel": source.ecg_channel,
        "scg_channel": source.scg_channel,
        "source_rate_hz": source.source_rate_hz,
        "resampling_lookahead_ms": source.lookahead_ms,
        "timing": timing,
        "model": model.name if model else "shipped",
        "settings": settings.model_dump(include=set(Settings.model_fields)),
    }
    with staged_folder(out) as folder, _progress_bar() as show:

        def blocks() -> Iterator[tuple["Samples", "Samples"]]:
            for block in source.blocks():
                yield block
                show(source.progress)

        outcome = offline.replay(blocks(), settings, fitted, Timing(timing), source.lookahead_ms)
        write_tables(folder, outcome, about, source.lookahead_ms)
    return _print_summary(outcome, out)


def _replay_session(path: Path, out: Path, verify: bool) -> None:
    from dtvd.model import load_model
    from dtvd.offline.session_replay import first_difference, replay_session
    from dtvd.offline.tables import staged_folder, write_tables
    from dtvd.recordings.session_format import MODEL, SETTINGS
    from dtvd.recordings.session_reader import Session

    session = Session(path)
    settings, fitted = load_config(path / SETTINGS, None), load_model(path / MODEL)
    with staged_folder(out) as folder, _progress_bar() as show:
        outcome = replay_session(session, settings, fitted, show)
        difference = first_difference(session, outcome)
        about = {
            "dtvd_version": __version__,
            "session": path.resolve().name,
            "source": {"path": str(path.resolve()), "ecg": None, "scg": None, "rate_hz": None},
            "matches_live": not difference,
        }
        write_tables(folder, outcome, about)
    _print_summary(outcome, out)
    if not session.notes("Ended"):
        print("The session has no end: it is still running, or was cut off.")
    if difference:
        print(difference)
        if (recorded_by := session.manifest.get("dtvd_version")) != __version__:
            print(f"It was recorded by dtvd {recorded_by}, and this is {__version__}.")
        if verify:
            raise typer.Exit(1)
    elif verify:
        print("Verified: every live decision was reproduced.")


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the share done. Only a terminal shows it."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Replaying", total=1.0)
        yield lambda done: bar.update(task, completed=done)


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
