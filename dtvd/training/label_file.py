"""`NAME.ref.csv`: proposed by `dtvd annotate`, corrected by a person, read by `dtvd train`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtvd.cardiac.candidates import Profile
from dtvd.cardiac.qda import Model
from dtvd.cardiac.samples import Samples
from dtvd.offline.closures import Closures, find_closures
from dtvd.offline.segmentation import Heartbeat, Segmentation
from dtvd.recordings.spreadsheet import Row, read_sheet

LABELS_FORMAT_VERSION = 1
SUFFIX = ".ref.csv"
COLUMNS = ("r_s", "mc_s", "ac_s", "use", "kind", "labelled_by", "note", "format_version")
# From R. Wider than any heart's, so that only a slip is caught: another row's time, or milliseconds.
PLAUSIBLE_S = {"mc_s": (-0.15, 0.25), "ac_s": (0.1, 0.8)}
_YES, _NO = ("", "1", "yes", "y", "true"), ("0", "no", "n", "false")


@dataclass(frozen=True)
class Labels:
    """On the recording's clock; NaN where there is no label, or it is not to be used."""

    r_ms: Samples
    mc_ms: Samples
    ac_ms: Samples
    rows_unused: int


def propose(segmentation: Segmentation, model: Model) -> list[Sequence[object]]:
    """A row under `COLUMNS` for every beat. Only those beyond doubt have `use` set."""
    found = {closures.beat: closures for closures in find_closures(segmentation, model)}
    rows: list[Sequence[object]] = []
    for beat in segmentation.beats:
        closures = found.get(beat)
        records_ms = closures.records_ms if closures else {}
        after_r_ms = (0, *(records_ms[p][0] if p in records_ms else None for p in (Profile.MC, Profile.AC)))
        times = ("" if ms is None else f"{segmentation.seconds(beat.r_sample + ms):.3f}" for ms in after_r_ms)
        doubt = _doubt(beat, closures)
        rows.append((*times, int(not doubt), beat.kind, "model", doubt, LABELS_FORMAT_VERSION))
    return rows


def read_labels(path: Path) -> Labels:
    rows = read_sheet(path, "r_s", "ac_s")
    labels_s = np.array([_times_s(row) for row in rows])
    unused = np.array([not _is_used(row) for row in rows])
    labels_s[unused, 1:] = math.nan
    r_ms, mc_ms, ac_ms = 1000 * labels_s[labels_s[:, 0].argsort()].T
    return Labels(r_ms, mc_ms, ac_ms, int(unused.sum()))


def _doubt(beat: Heartbeat, closures: Closures | None) -> str:
    if closures is None:
        return "no whole, quiet cycle here"
    if closures.refusal:
        return closures.refusal.partition(":")[0]
    if not beat.clean:
        return "this beat or the next is ectopic, noisy or missing"
    return "no closure near the neighbouring beats'" if closures.strays else ""


def _is_used(row: Row) -> bool:
    if (use := row.text("use").lower()) not in _YES + _NO:
        row.refuse(f"use must be 1 or 0, not {use[:40]!r}")
    return use in _YES


def _times_s(row: Row) -> list[float]:
    if row.number("format_version") > LABELS_FORMAT_VERSION:
        row.refuse(f"its format version is {row.text('format_version')}: a newer dtvd is needed to read it")
    times_s = [row.number("r_s", required=True)]
    for column, (low_s, high_s) in PLAUSIBLE_S.items():
        times_s.append(row.number(column))
        if _is_used(row) and not (
            math.isnan(after_s := times_s[-1] - times_s[0]) or low_s <= after_s <= high_s
        ):
            row.refuse(f"{column} lies {after_s:.3f} s from r_s; both are seconds from the recording's start")
    return times_s
