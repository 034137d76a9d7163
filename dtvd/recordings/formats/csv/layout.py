"""How a text table is written: encoding, delimiter, decimal mark, header and first line of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from dtvd.file_errors import BadInput
from dtvd.recordings.formats.csv.cells import SPREADSHEET_ERRORS, is_missing, is_stamp, is_value
from dtvd.recordings.text import read_head

__all__ = ["Layout", "is_comment", "sniff_layout", "split_cells"]

_BODY_ROWS = 200  # enough to outvote a footer or a damaged row
# The comma is last because it also occurs inside the numbers that the others separate.
_DELIMITERS = (";", "\t", "|", ",")
_COMMENT_MARKS = ("#", "%", "//")
_COMMA_NUMBER = re.compile(r"[-+\u2212]?\d*,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mnuµμ]?(s|secs?|seconds?|v|volts?|g)|(milli|micro)(seconds?|volts?)"
    r"|m/s.{0,3}|a\.?u\.?|adu|counts?|nu|mmhg|ohms?|%|-|h*:?m+:s+[.ms]*",
    re.IGNORECASE,
)

_Row = tuple[int, list[str]]  # line index from 0, and cells


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str | None  # None for runs of spaces
    decimal_comma: bool
    names: tuple[str, ...]  # one per column, empty where the file gives none
    units: tuple[str, ...]  # likewise, from a row of units
    lines_before_data: int
    sample_rows: tuple[list[str], ...]  # the first rows of data


def is_comment(line: str) -> bool:
    start = line.lstrip(' "')
    return start.startswith(_COMMENT_MARKS) and not start.startswith(SPREADSHEET_ERRORS)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of one line, without their quotes and padding."""
    if '"' in line:
        try:
            row = line if delimiter else line.strip()
            cells = next(csv.reader([row], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def sniff_layout(path: Path) -> Layout:
    """Work from the body upwards: the rows of data show the shape that a header must have."""
    encoding, lines = read_head(path)
    content = [(i, line) for i, line in enumerate(lines) if line.strip() and not is_comment(line)]
    delimiter = _find_delimiter([line for _, line in content[-_BODY_ROWS:]])
    rows = [(i, split_cells(line, delimiter)) for i, line in content]
    rows = [(i, cells) for i, cells in rows if any(cells)]
    body = [cells for _, cells in rows[-_BODY_ROWS:] if any(is_value(c) or is_missing(c) for c in cells)]
    if not any(is_value(cell) or cell.lower() == "nan" for cells in body for cell in cells):
        raise BadInput("holds no rows of numbers" if lines else "is empty")

    width = _most_common([len(cells) for cells in body])
    body = [cells for cells in body if len(cells) == width]
    numeric = [
        column
        for column in range(width)
        if 2 * sum(is_value(cells[column]) or is_missing(cells[column]) for cells in body) >= len(body)
    ]
    first = next((n for n, (_, cells) in enumerate(rows) if _is_data(cells, width, numeric)), None)
    if first is None or 2 * len(body) < len(rows[first:][-_BODY_ROWS:]):  # prose has the odd number too
        raise BadInput("holds no rows of numbers")

    filled = max(column + 1 for cells in body for column, cell in enumerate(cells) if cell)
    headings = [row for row in rows[:first] if _is_heading(row[1], filled)]
    # Beside a row of words alone, one that also has numbers is metadata or a damaged row of data.
    headings = [row for row in headings if not any(map(is_value, row[1]))] or headings
    headings = headings or _commented_heading(lines[: rows[first][0]], delimiter, filled)
    names, units = _names_and_units(headings)
    width = max(filled, len(names))
    sample_rows = tuple(cells for _, cells in rows[first:])
    return Layout(
        encoding=encoding,
        delimiter=delimiter,
        decimal_comma=_has_decimal_comma(rows[first:], numeric),
        names=(*names, *[""] * (width - len(names))),
        units=(*units, *[""] * width)[:width],
        # Whatever follows a header is data, so a damaged first row is reported and not skipped.
        lines_before_data=headings[-1][0] + 1 if headings else rows[first][0],
        sample_rows=sample_rows[:_BODY_ROWS],
    )


def _find_delimiter(lines: list[str]) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d|nan", line, re.IGNORECASE)]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in unquoted) > len(unquoted):
            return delimiter
    if 2 * sum(len(line.split()) > 1 for line in unquoted) > len(unquoted):
        return None
    return ";"  # a single column: any delimiter that keeps its name in one piece will do


def _most_common(widths: list[int]) -> int:
    return Counter(reversed(widths)).most_common(1)[0][0]


def _is_data(cells: list[str], width: int, numeric: list[int]) -> bool:
    if len(cells) < width or any(cells[width:]):
        return False
    values = [cells[column] for column in numeric if not is_missing(cells[column])]
    return all(map(is_value, values)) and (bool(values) or cells[0].lower() == "nan")


def _is_heading(cells: list[str], width: int) -> bool:
    words = [cell for cell in cells if not is_missing(cell) and not is_value(cell)]
    # `time,1,2` is a heading and `0.001,oops,2` a damaged row.
    return len(cells) >= width and bool(words) and not is_value(cells[0])


def _commented_heading(lines: list[str], delimiter: str | None, width: int) -> list[_Row]:
    """numpy and MATLAB users put the names in the last comment above the data."""
    for index, line in reversed(list(enumerate(lines))):
        if is_comment(line):
            cells = split_cells(line.lstrip("#%/ "), delimiter)
            return [(index, cells)] if len(cells) == width and _is_heading(cells, width) else []
    return []


def _names_and_units(headings: list[_Row]) -> tuple[list[str], list[str]]:
    if not headings:
        return [], []
    last = headings[-1][1]
    stated = [cell for cell in last if cell]
    has_units = len(headings) > 1 and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in stated) > len(stated)
    names, units = (list(headings[-2][1]), last) if has_units else (list(last), [])
    while not names[-1]:
        names.pop()
    return names, units


def _has_decimal_comma(rows: list[_Row], numeric: list[int]) -> bool:
    cells = [(i, row[column]) for i, row in rows for column in numeric if column < len(row)]
    with_comma = [(i, cell) for i, cell in cells if _COMMA_NUMBER.fullmatch(cell)]
    if len(with_comma) <= sum("." in cell and not is_stamp(cell) for _, cell in cells):
        return False  # a stray comma is then reported on its own line
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        index, cell = with_comma[0]
        raise BadInput(
            f"line {index + 1}: the comma in {cell!r} may mark decimals or thousands; "
            "save the file with decimal points and no grouping"
        )
    return True
