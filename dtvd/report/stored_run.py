"""A session, or a replay's folder of results, as the report needs it."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import TypeAdapter

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.events import Event
from dtvd.control.settings import Settings
from dtvd.errors import InputError
from dtvd.file_errors import BadInput, blamed_on
from dtvd.model import describe_model, load_model
from dtvd.offline.drive import Burst
from dtvd.offline.drive_log import reported_bursts
from dtvd.offline.outcome import Outcome
from dtvd.offline.tables import SUMMARY, SUMMARY_FORMAT_VERSION
from dtvd.recordings import Choice
from dtvd.recordings.spreadsheet import read_sheet
from dtvd.report import wording
from dtvd.report.signals import StoredSignals, session_signals
from dtvd.sessions import format as fmt
from dtvd.sessions.reader import Session, is_session, read_log

_EVENTS: dict[str, TypeAdapter[Event]] = {kind.__name__: TypeAdapter(kind) for kind in get_args(Event)}


@dataclass(frozen=True)
class StoredRun:
    name: str
    banner: str  # what kind of run it was, unless it was a real treatment
    facts: dict[str, object]
    outcome: Outcome
    settings: dict[str, dict[str, Any]]
    model: dict[str, str]
    signals: StoredSignals | None
    source: tuple[Path, Choice] | None  # by which the signals can be opened as a recording
    break_samples: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def load_run(path: Path, scratch: Path, read_settings: Callable[[Path], Settings]) -> StoredRun:
    """A replay's recording is opened again, and its samples are kept in `scratch` while the run is in use."""
    if is_session(path):
        return _session(path, read_settings)
    if not (path / SUMMARY).is_file():
        raise InputError(
            f"{path}: is neither a session nor a folder of results from `dtvd replay`{_hint(path)}"
        )
    with blamed_on(path / SUMMARY):
        try:
            summary = json.loads((path / SUMMARY).read_bytes())
            if (version := summary["format_version"]) != SUMMARY_FORMAT_VERSION:
                raise BadInput(f"its format version is {version!r}: a newer dtvd is needed to read it")
            if "session" in summary:
                return _session(Path(summary["source"]["path"]), read_settings)
            return _replay(path, summary, scratch)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise BadInput(f"is damaged: {error!r}") from error


def _hint(path: Path) -> str:
    inner = sorted(
        [
            *path.glob(f"sessions/*/{fmt.MANIFEST}"),
            *path.glob(f"*/{fmt.MANIFEST}"),
            *path.glob(f"*/{SUMMARY}"),
        ]
    )
    return f"; did you mean {inner[-1].parent}?" if inner else ""


def _session(path: Path, read_settings: Callable[[Path], Settings]) -> StoredRun:
    session = Session(path)
    manifest, ended = session.manifest, session.notes("Ended")
    facts = {
        "Started": f"{manifest.started:%Y-%m-%d %H:%M:%S %z}",
        "Signals": manifest.signals,
        "Vibrator": manifest.vibrator,
        "Ended": ended[0].get("why") if ended else "not yet, or it was cut off",
        "Recorded by": f"dtvd {manifest.dtvd_version}",
    }
    events = _events(path, session.records)
    samples = max([session.samples, *(event.sample + 1 for event in events[-1:])])  # the signals may be torn
    return StoredRun(
        f"Session {path.resolve().name}",
        wording.rig_label(manifest.signals, manifest.vibrator),
        facts,
        Outcome(samples, events, reported_bursts(session.records)),
        read_settings(path / fmt.SETTINGS).model_dump(include=set(Settings.model_fields)),
        describe_model(load_model(path / fmt.MODEL)),
        session_signals(path),
        (path, Choice("0", "1")),
        [record["at_sample"] for record in session.records if record["type"] == "SignalBreak"],
    )


def _replay(path: Path, summary: dict[str, Any], scratch: Path) -> StoredRun:
    with blamed_on(path / fmt.EVENTS):
        events = _events(path, read_log(path / fmt.EVENTS))
    rows = read_sheet(path / "bursts.csv", "start_s", "stop_s") if summary["bursts"] else []
    edges = [
        [round(RATE_HZ * row.number(name, required=True)) for name in ("start_s", "stop_s")] for row in rows
    ]
    bursts = [
        Burst(n, start, stop, row.text("ended_by"))
        for n, (row, (start, stop)) in enumerate(zip(rows, edges, strict=True))
    ]
    facts = {
        "Recording": f"{summary['recording']} ({summary['format']}, {summary['source_rate_hz']:g} Hz)",
        "ECG": summary["ecg_channel"],
        "SCG": summary["scg_channel"] or "none",
        "AC from": summary["timing"],
        "Replayed by": f"dtvd {summary['dtvd_version']}",
    }
    if scg_from := summary["source"].get("scg_from"):
        facts["SCG"] = f"{summary['scg_channel']}, from {Path(scg_from).name}"
    run = StoredRun(
        f"Replay of {summary['recording']}",
        "Replay: nothing vibrated",
        facts,
        Outcome(round(RATE_HZ * summary["duration_s"]), events, bursts),
        Settings.model_validate(summary["settings"]).model_dump(),
        {"name": summary["model"], **summary["model_details"]},
        None,
        None,
        remarks=list(map(str, summary["warnings"])),
    )
    source = summary["source"]
    choice = Choice.from_document(source)
    try:
        signals = _spooled(Path(source["path"]), choice, summary["signals_crc32"], scratch / "signals")
    except InputError as error:
        return replace(run, remarks=[*run.remarks, f"No signals are shown. {error}."])
    return replace(
        run, signals=signals, source=(Path(source["path"]), choice) if summary["scg_channel"] else None
    )


def _spooled(path: Path, choice: Choice, crc32: int, spool: Path) -> StoredSignals:
    recording = choice.open(path, need_scg=False)
    with blamed_on(spool), spool.open("wb") as file:
        for block in recording.signals():
            file.write(block.T.astype("<f8").tobytes())
    if recording.crc32 != crc32:
        raise InputError(f"{path}: has changed since it was replayed")
    return StoredSignals(spool, 16, lambda data: np.frombuffer(data, "<f8").reshape(-1, 2).T)


def _events(path: Path, records: Iterable[fmt.Record]) -> list[Event]:
    """A kind of event that a newer dtvd added is passed over."""
    with blamed_on(path / fmt.EVENTS):
        try:
            return [
                _EVENTS[r["type"]].validate_python(r)
                for r in records
                if r["role"] == "decision" and r["type"] in _EVENTS
            ]
        except ValueError as error:
            raise BadInput(f"holds an event that this dtvd cannot read: {str(error)[:200]}") from error
