"""CSV files and their relatives, with the rate from a time column or from the user."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dtvd.recordings.channels import words_of
from dtvd.recordings.csv_cells import StampParser, is_stamp, to_number
from dtvd.recordings.csv_clock import FIT_ROWS, Grid, Placer, fit_grid
from dtvd.recordings.csv_layout import Layout, sniff_layout
from dtvd.recordings.csv_rows import RowParser, Rows
from dtvd.recordings.errors import BadInput
from dtvd.recordings.resampling import Samples

__all__ = ["CsvReader"]

_TIME_NAME = re.compile(r"\b(time|times|timestamps?|datetime|elapsed|zeit|temps|tiempo|tempo)\b|^ts?\b")
_TIME_UNITS_S = {
    word: unit_s
    for unit_s, words in (
        (60.0, "min minutes"),
        (1.0, "s sec secs second seconds"),
        (1e-3, "ms msec millis millisecond milliseconds"),
        (1e-6, "us μs usec micros microsecond microseconds"),
        (1e-9, "ns nanos nanoseconds"),
    )
    for word in words.split()
}
_SAMPLES_PER_PIECE = 100_000  # a long gap is filled in pieces, so memory stays flat


class CsvReader:
    def __init__(self, path: Path, rate_hz: float | None) -> None:
        self._path = path
        self._layout = sniff_layout(path)
        self._stated_rate_hz = rate_hz
        self._time_column = _find_time_column(self._layout)
        self._stamps: StampParser | None = None
        self._grid: Grid | None = None
        if self._time_column is not None:
            self._stamps = _stamp_parser(self._layout.sample_rows[0][self._time_column])
            self._grid = self._fit_grid(self._time_column)
        self.names = {c: name for c, name in enumerate(self._layout.names) if c != self._time_column}

    def rate_hz(self, channel: int) -> float:
        if self._grid:
            return self._grid.rate_hz
        if self._stated_rate_hz is None:
            raise BadInput("has no time column (such as time_s or time_ms); give the rate with --rate")
        return self._stated_rate_hz

    def chunks(self, channels: Sequence[int]) -> Iterator[tuple[Sequence[Samples], float]]:
        if self._grid is None or self._time_column is None:
            for rows in self._rows(channels):
                yield list(rows.values.T), rows.progress
            return
        placer = Placer(self._grid)
        filled = 0
        for rows in self._rows([self._time_column, *channels]):
            slots = placer.place(rows.values[:, 0], rows.line_numbers)
            while filled <= slots[-1]:
                end = min(filled + _SAMPLES_PER_PIECE, int(slots[-1]) + 1)
                inside = slice(*np.searchsorted(slots, (filled, end)))
                piece = np.full((len(channels), end - filled), np.nan)
                piece[:, slots[inside] - filled] = rows.values[inside, 1:].T
                yield list(piece), rows.progress
                filled = end

    def _rows(self, columns: Sequence[int]) -> Iterator[Rows]:
        return RowParser(self._layout, columns, self._time_column, self._stamps).read(self._path)

    def _fit_grid(self, column: int) -> Grid:
        head: list[Rows] = []
        for rows in self._rows([column]):
            head.append(rows)
            if sum(len(rows.values) for rows in head) >= FIT_ROWS:
                break
        if not head:
            raise BadInput("holds no samples")
        times = np.concatenate([rows.values[:, 0] for rows in head])[:FIT_ROWS]
        line_numbers = np.concatenate([rows.line_numbers for rows in head])[:FIT_ROWS]
        unit_s = 1.0 if self._stamps else _time_unit_s(self._layout, column)
        return fit_grid(times, line_numbers, unit_s, self._stated_rate_hz)


def _find_time_column(layout: Layout) -> int | None:
    first_row = layout.sample_rows[0][: len(layout.names)]
    named = [
        column
        for column, name in enumerate(layout.names[: len(first_row)])
        if _TIME_NAME.search(words_of(name)) or words_of(name) in _TIME_UNITS_S
    ]
    # Elapsed time in a stated unit comes from the sampling clock; a time of day may be the host's.
    with_unit = [column for column in named if _time_unit_s(layout, column)]
    stamped = [column for column, cell in enumerate(first_row) if is_stamp(cell)]
    unnamed = [0] if len(layout.names) > 1 and not any(layout.names) and _keeps_rising(layout) else []
    return next(iter(with_unit + named + stamped + unnamed), None)


def _time_unit_s(layout: Layout, column: int) -> float | None:
    words = words_of(f"{layout.names[column]} {layout.units[column]}").split()
    return next((_TIME_UNITS_S[word] for word in words if word in _TIME_UNITS_S), None)


def _keeps_rising(layout: Layout) -> bool:
    """Whether the first column does what no heart signal does for long."""
    try:
        values = [to_number(cells[0], layout.decimal_comma) for cells in layout.sample_rows]
    except ValueError:
        return False
    return len(values) > 2 and all(a < b for a, b in itertools.pairwise(values))


def _stamp_parser(first: str) -> StampParser | None:
    try:
        return StampParser(first) if is_stamp(first) else None
    except ValueError:
        raise BadInput(f"the first time, {first[:40]!r}, is not a valid ISO 8601 date and time") from None
