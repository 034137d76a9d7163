"""CSV files and their relatives, with the rate from a time column or from the user."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dtvd.file_errors import BadInput
from dtvd.recordings.formats.csv.cells import StampParser, is_missing, is_stamp, to_number
from dtvd.recordings.formats.csv.layout import Layout, sniff_layout
from dtvd.recordings.formats.csv.rows import RowParser
from dtvd.recordings.reader import Chunks, Reader, Signal, check_channel_count
from dtvd.recordings.sampling_grid import Grid, Rows, first_times, fit_grid, on_grid
from dtvd.recordings.time_names import is_time_name, time_unit_s

__all__ = ["CsvReader"]

_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")


class CsvReader(Reader):
    format_name = "text"
    missing_rate_advice = "has no time column (such as time_s or time_ms); give the rate with --rate"

    def __init__(self, path: Path, stated_hz: float | None) -> None:
        super().__init__(path, stated_hz)
        self._layout = layout = sniff_layout(path)
        check_channel_count(len(layout.names))
        self._time_column = _find_time_column(layout)
        self._stamps: StampParser | None = None
        self._grid: Grid | None = None
        if (column := self._time_column) is not None:
            times = [
                row[column] for row in layout.sample_rows if column < len(row) and not is_missing(row[column])
            ]
            self._stamps = _stamp_parser(next(iter(times), ""))
            unit_s = 1.0 if self._stamps else time_unit_s(layout.names[column], layout.units[column])
            self._grid = fit_grid(*first_times(self._rows([column])), unit_s, stated_hz)
        self.signals = {
            column: Signal(name, _unit(name, unit), self._grid.rate_hz if self._grid else None)
            for column, (name, unit) in enumerate(zip(layout.names, layout.units, strict=True))
            if column != self._time_column
        }

    def check_together(self, channels: Sequence[int]) -> None:
        """Signals that were pasted side by side each keep the times on their left."""
        layout, ours = self._layout, self._time_column
        times = [column for column, name in enumerate(layout.names) if is_time_name(name)]
        own = {max((time for time in times if time < channel), default=ours) for channel in channels}
        columns = [
            [row[column] for row in layout.sample_rows if column < len(row)]
            for column in own
            if column is not None
        ]
        if any(column != columns[0] for column in columns):
            raise BadInput(
                "its signals have time columns of their own, and these differ; "
                "put them on one clock, or save them as EDF, which keeps a rate for each"
            )

    def chunks(self, channels: Sequence[int]) -> Chunks:
        if self._grid is None or self._time_column is None:
            return ((list(rows.values.T), rows.progress) for rows in self._rows(channels))
        return on_grid(
            self._rows([self._time_column, *channels]), self._grid, bool(self.stated_hz), self.warn
        )

    def _rows(self, columns: Sequence[int]) -> Iterator[Rows]:
        return RowParser(self._layout, columns, self._time_column, self._stamps).read(self.path, self.warn)


def _unit(name: str, stated: str) -> str:
    match = _BRACKETED.search(stated or name)
    return match[1] if match else stated


def _find_time_column(layout: Layout) -> int | None:
    first_row = layout.sample_rows[0][: len(layout.names)]
    named = [column for column, name in enumerate(layout.names[: len(first_row)]) if is_time_name(name)]
    # Elapsed time in a stated unit comes from the sampling clock; a time of day may be the host's.
    with_unit = [column for column in named if time_unit_s(layout.names[column], layout.units[column])]
    stamped = [column for column, cell in enumerate(first_row) if is_stamp(cell)]
    unnamed = [0] if len(layout.names) > 1 and not any(layout.names) and _keeps_rising(layout) else []
    return next(iter(with_unit + named + stamped + unnamed), None)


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
