"""From a column of rounded times to an even sampling grid.

Rows are samples of a steady clock, and their times are that clock read with few digits. So the
times give the rate and show where rows are missing, but their rounding never moves a sample.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dtvd.file_errors import BadInput
from dtvd.recordings.reader import PIECE_SAMPLES, Chunks, check_duration
from dtvd.recordings.resampling import RATE_AGREEMENT, Samples, check_rate

__all__ = ["Grid", "Rows", "first_times", "fit_grid", "on_grid"]

Integers = NDArray[np.int64]

FIT_ROWS = 30_000  # with times in whole ms, enough to hold an odd rate to about 1 ms an hour
_GAP_STEPS = 1.5  # halfway between the next row and one missing row
_RARE = 0.01  # odd steps that are rarer than this are faults, not rounding
_JITTER_S = 0.002  # times may stray this far, or one period: well inside the guards around systole
_LONGEST_GAP_S = 3600  # beyond it the clock was set, or two recordings were joined
_LOOSE_S = 0.25  # a host stamps rows as they come, and USB or Bluetooth holds them back this long at worst
_ROUGH_AGREEMENT = 0.01  # tells 250 Hz from 256; a smaller error shows as soon as it adds up to that
_OR_RATE = "if the sampling was steady, give --rate"
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


@dataclass(frozen=True)
class Rows:
    values: Samples  # rows x columns
    line_numbers: Integers
    progress: float


@dataclass(frozen=True)
class Grid:
    """All but `rate_hz` are in the column's own unit."""

    rate_hz: float
    origin: float
    period: float
    longest_step: float  # a longer one is a gap
    tolerance: float
    repeats: bool  # the times have too few digits to differ from row to row
    loose: bool = False  # the times only confirm the user's rate


def fit_grid(times: Samples, line_numbers: Integers, unit_s: float | None, stated_hz: float | None) -> Grid:
    """Fit the first rows' times. Without a unit they are seconds, unless `stated_hz` shows otherwise."""
    try:
        return _fit_steady(times, line_numbers, unit_s, stated_hz)
    except BadInput:
        half = len(times) // 2
        if not (stated_hz and half):
            raise
        # Stamps too uneven to give a rate can still confirm one.
        period = float(np.median(times[half : 2 * half] - times[:half])) / half
        if not 0 < period < math.inf:
            raise
        unit_s = unit_s or _unit_implied_by(stated_hz, period)
        if not math.isclose(period * unit_s * stated_hz, 1, rel_tol=_ROUGH_AGREEMENT):
            raise
        return _loosened(Grid(stated_hz, float(times[0]), 1 / (stated_hz * unit_s), 0, 0, True))


def on_grid(batches: Iterable[Rows], grid: Grid, steady: bool, warn: Callable[[str], None]) -> Chunks:
    """Rows that begin with their time, as even samples with NaN in the gaps. `steady` is the user's word."""
    numberer, filled = SampleNumberer(grid), 0
    for rows in batches:
        try:
            slots = numberer.place(rows.values[:, 0], rows.line_numbers)
        except BadInput:
            if not steady or numberer.grid.loose:
                raise
            numberer.grid = _loosened(grid)
            slots = numberer.place(rows.values[:, 0], rows.line_numbers)
        if numberer.grid.loose:
            warn(f"the times are uneven, so --rate counts; a gap under {_LOOSE_S:g} s would go unseen")
        check_duration(slots[-1] / grid.rate_hz)
        while filled <= slots[-1]:
            end = min(filled + PIECE_SAMPLES, int(slots[-1]) + 1)
            inside = slice(*np.searchsorted(slots, (filled, end)))
            piece = np.full((rows.values.shape[1] - 1, end - filled), np.nan)
            piece[:, slots[inside] - filled] = rows.values[inside, 1:].T
            yield list(piece), rows.progress
            filled = end


def first_times(batches: Iterable[Rows]) -> tuple[Samples, Integers]:
    """Enough of the rows' times to fit a grid to, with their line numbers."""
    head: list[Rows] = []
    for rows in batches:
        head.append(rows)
        if sum(len(rows.values) for rows in head) >= FIT_ROWS:
            break
    if not head:
        raise BadInput("holds no samples")
    times = np.concatenate([rows.values[:, 0] for rows in head])[:FIT_ROWS]
    return times, np.concatenate([rows.line_numbers for rows in head])[:FIT_ROWS]


def _loosened(grid: Grid) -> Grid:
    loose = _LOOSE_S * grid.rate_hz * grid.period
    return replace(grid, longest_step=loose, tolerance=loose, repeats=True, loose=True)


def _fit_steady(
    times: Samples, line_numbers: Integers, unit_s: float | None, stated_hz: float | None
) -> Grid:
    steps = np.diff(times)
    _check_forward(steps, line_numbers[1:])
    if (row := _first(steps > _LONGEST_GAP_S / min(_UNITS_S))) is not None:  # too long in any unit
        raise BadInput(f"line {line_numbers[row + 1]}: time jumps; split the file")
    if not steps.any():
        raise BadInput("the time column never advances, so it gives no rate")
    elapsed = times - times[0]
    resolution = _resolution(elapsed, float(np.abs(times).max()))
    longest_step = _longest_step(elapsed, resolution)
    gaps = _gaps(elapsed, longest_step)
    period = _fit_period(elapsed, gaps)

    advice = ""
    if unit_s is None:
        unit_s = _unit_implied_by(stated_hz, period) if stated_hz else 1.0
        advice = "; if it is not in seconds, name it like time_ms or give --rate"
    fitted_hz = 1 / (period * unit_s)

    def spread(rate_hz: float) -> float:
        return _spread(elapsed, gaps, 1 / (rate_hz * unit_s))

    # The roundest rate that explains the times as well as their digits allow is the true one.
    candidates = [stated_hz] if stated_hz else []
    candidates += [round(fitted_hz, digits) for digits in range(4)]
    least = spread(fitted_hz)
    unrounded = least < 0.01 * resolution  # steps of exactly 3 ms mean 1000/3 Hz, and not 333.33
    allowed = 2 * least + 1e-6 * period if unrounded else 1.01 * max(resolution, least)
    rate_hz = next((hz for hz in candidates if hz and spread(hz) <= allowed), fitted_hz)
    if stated_hz and not math.isclose(stated_hz, rate_hz, rel_tol=RATE_AGREEMENT):
        raise BadInput(f"--rate {stated_hz:g} contradicts the time column, which gives {rate_hz:.6g} Hz")
    check_rate(rate_hz, "the time column", advice)

    period = 1 / (rate_hz * unit_s)
    repeats = _is_common(steps == 0)
    tolerance = max(period, _JITTER_S / unit_s) + (resolution if repeats else 0.0)
    return Grid(rate_hz, float(times[0]), period, longest_step, tolerance, repeats)


class SampleNumberer:
    """Gives each row its sample number, and refuses rows that leave the grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._last_time = grid.origin
        self._last_slot = -1

    def place(self, times: Samples, line_numbers: Integers) -> Integers:
        grid = self.grid
        steps = np.diff(times, prepend=self._last_time)
        if not grid.loose:
            _check_forward(steps, line_numbers)
        steps_s = steps / (grid.period * grid.rate_hz)
        if (row := _first(steps_s > _LONGEST_GAP_S)) is not None:
            raise BadInput(f"line {line_numbers[row]}: time jumps by {steps_s[row]:.6g} s; split the file")

        exact = (times - grid.origin) / grid.period
        slots = self._last_slot + 1 + np.arange(len(times))
        missing = np.where(steps > grid.longest_step, np.rint(exact).astype(np.int64) - slots, 0)
        slots += np.maximum.accumulate(np.maximum(missing, 0))

        if not grid.repeats and (row := _first((steps == 0) & (slots > 0))) is not None:
            raise BadInput(f"line {line_numbers[row]} repeats the time of the row before it; {_OR_RATE}")
        if (row := _first(np.abs(exact - slots) * grid.period > grid.tolerance)) is not None:
            off_ms = 1000 * abs(exact[row] - slots[row]) / grid.rate_hz
            raise BadInput(
                f"line {line_numbers[row]}: the time is {off_ms:.1f} ms off a steady {grid.rate_hz:.6g} Hz; "
                + ("if only the times are wrong, remove their column" if grid.loose else _OR_RATE)
            )
        self._last_time, self._last_slot = times[-1], int(slots[-1])
        return slots


def _first(flags: NDArray[np.bool_]) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _check_forward(steps: Samples, line_numbers: Integers) -> None:
    if (row := _first(steps < 0)) is not None:
        raise BadInput(f"line {line_numbers[row]}: time goes backwards; {_OR_RATE}")


def _resolution(elapsed: Samples, largest: float) -> float:
    """The last decimal place that the times use."""
    float_error = max(4 * math.ulp(largest), 1e-10)
    for place in (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        if np.abs(elapsed - np.rint(elapsed / place) * place).max() <= float_error:
            return place + float_error
    return float_error


def _longest_step(elapsed: Samples, resolution: float) -> float:
    """The longest step from one row to the next that is not a gap."""
    steps = np.diff(elapsed)
    strict = _GAP_STEPS * float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    lenient = strict + resolution
    # 800 Hz in whole ms steps 1, 1, 1, 2. Lost rows make such steps too, but rarely or unevenly.
    if not _is_common((steps > strict) & (steps <= lenient)):
        return strict
    gaps = _gaps(elapsed, lenient)
    return lenient if _spread(elapsed, gaps, _fit_period(elapsed, gaps)) < 1.5 * resolution else strict


def _is_common(flags: NDArray[np.bool_]) -> bool:
    return bool(flags.sum() > max(2, _RARE * len(flags)))


def _gaps(elapsed: Samples, longest_step: float) -> NDArray[np.bool_]:
    """Which rows follow a gap."""
    return np.diff(elapsed, prepend=0) > longest_step


def _fit_period(elapsed: Samples, gaps: NDArray[np.bool_]) -> float:
    """The least-squares slope that the runs between gaps share."""
    rows = _centred(np.arange(len(elapsed), dtype=np.float64), gaps)
    return float(np.sum(rows * _centred(elapsed, gaps)) / np.sum(rows * rows))


def _centred(values: Samples, gaps: NDArray[np.bool_]) -> Samples:
    run = np.cumsum(gaps)
    means: Samples = np.bincount(run, values) / np.bincount(run)
    return values - means[run]


def _spread(elapsed: Samples, gaps: NDArray[np.bool_], period: float) -> float:
    """How widely the times scatter about a grid of this period, in the worst run between gaps."""
    residual = elapsed - period * np.arange(len(elapsed))
    starts = np.concatenate(([0], np.flatnonzero(gaps)))
    return float(np.max(np.maximum.reduceat(residual, starts) - np.minimum.reduceat(residual, starts)))


def _unit_implied_by(stated_hz: float, period: float) -> float:
    if math.isclose(period, 1, rel_tol=1e-9):
        return 1 / stated_hz  # the column counts samples
    return min(_UNITS_S, key=lambda unit_s: abs(math.log(period * unit_s * stated_hz)))
