"""Writes a replay's tables and summary: all of them, or none."""

import csv
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.events import BeatSeen, CalibrationEnded, ClosuresMeasured
from dtvd.errors import InputError
from dtvd.offline.outcome import Outcome
from dtvd.recordings.session_format import EVENTS, decision_record

SUMMARY_FORMAT_VERSION = 1


@contextmanager
def staged_folder(out: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `out` if all goes well. Otherwise `out` stays as it was."""
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    try:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out}: is a file, and --out needs a folder")
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".dtvd-", dir=out) as scratch:
            yield Path(scratch)
            drafts = sorted(Path(scratch).iterdir())
            if blocked := [draft.name for draft in drafts if (out / draft.name).is_dir()]:
                raise InputError(f"{out / blocked[0]}: is a folder, so the result cannot be written there")
            for draft in drafts:
                draft.replace(out / draft.name)
        created = []
    except OSError as error:
        raise InputError(f"{out}: cannot write the results: {error.strerror}") from error
    finally:
        for folder in created:
            with suppress(OSError):
                folder.rmdir()


def write_tables(folder: Path, outcome: Outcome, about: Mapping[str, Any], lookahead_ms: float = 0.0) -> None:
    """`about` says what was replayed and how. `lookahead_ms` is how far resampling saw past a sample."""
    closures = {measured.r_sample: measured for measured in outcome.of(ClosuresMeasured)}
    write_csv(
        folder / "beats.csv",
        ("r_s", "sensed_s", "mode", "mc_s", "ac_s", "kind", "quality", "heart_rate"),
        (_beat_row(beat, closures.get(beat.r_sample), lookahead_ms) for beat in outcome.of(BeatSeen)),
    )
    write_csv(
        folder / "bursts.csv",
        ("start_s", "stop_s", "ended_by"),
        (
            (_seconds(burst.start_sample), _seconds(burst.stop_sample), burst.ended_by)
            for burst in outcome.bursts
        ),
    )
    write_csv(
        folder / "calibrations.csv",
        ("start_s", "end_s", "accepted", "r_mc_ms", "r_ac_ms", "heart_rate", "reason", *_SPREADS),
        map(_calibration_row, outcome.of(CalibrationEnded)),
    )
    with (folder / EVENTS).open("w", encoding="utf-8") as log:
        log.writelines(json.dumps(decision_record(event)) + "\n" for event in outcome.events)
    summary = {"format_version": SUMMARY_FORMAT_VERSION, **outcome.totals(), **about}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header)
        table.writerows(rows)


_SPREADS = ("r_mc_spread_ms", "r_ac_spread_ms")


def _seconds(sample: float | None) -> str:
    return "" if sample is None else f"{sample / RATE_HZ:.4f}"


def _beat_row(beat: BeatSeen, measured: ClosuresMeasured | None, lookahead_ms: float) -> Sequence[object]:
    return (
        _seconds(beat.r_sample),
        _seconds(beat.sensed_sample + lookahead_ms),
        beat.mode,
        _seconds(measured.mc_sample if measured else None),
        _seconds(measured.ac_sample if measured else None),
        beat.kind,
        beat.quality,
        beat.heart_rate_bpm,
    )


def _calibration_row(ended: CalibrationEnded) -> Sequence[object]:
    return (
        _seconds(ended.first_r_sample),
        _seconds(ended.sample),
        int(ended.accepted),
        ended.r_mc_ms,
        ended.r_ac_ms,
        ended.heart_rate_bpm,
        ended.reason,
        ended.r_mc_spread_ms,
        ended.r_ac_spread_ms,
    )
