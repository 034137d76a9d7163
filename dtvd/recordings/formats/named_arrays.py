"""Files that hold named vectors, each with its own length: TDMS and MATLAB."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dtvd.file_errors import BadInput
from dtvd.recordings.reader import (
    PIECE_SAMPLES,
    Chunks,
    Reader,
    Signal,
    Stream,
    check_channel_count,
    check_duration,
    interleave,
    library_errors,
    missing,
)
from dtvd.recordings.resampling import RATE_AGREEMENT, Samples
from dtvd.recordings.sampling_grid import Grid, Rows, first_times, fit_grid, on_grid
from dtvd.recordings.time_names import is_time_name, time_unit_s

__all__ = ["NamedArray", "NamedArrayReader"]


@dataclass(frozen=True)
class NamedArray:
    name: str
    unit: str
    samples: int
    read: Callable[[slice], ArrayLike]
    rate_hz: float | None = None
    own_rate: bool = False  # stated for this vector, not for the whole file
    start_s: float | None = None  # on any clock that the file's vectors share

    def pieces(self) -> Iterator[tuple[int, Samples]]:
        for first in range(0, self.samples, PIECE_SAMPLES):
            with library_errors(f"{self.name} cannot be read from sample {first} on"):
                piece = np.asarray(
                    self.read(slice(first, min(first + PIECE_SAMPLES, self.samples))), dtype=float
                )
            yield first, piece


class NamedArrayReader(Reader):
    """A vector that is named like time gives the rate and the gaps of those that are as long."""

    def __init__(self, path: Path, stated_hz: float | None) -> None:
        super().__init__(path, stated_hz)
        self.signals = {}
        self._clocks: dict[int, tuple[int, Grid]] = {}  # for a channel: its time vector's number, and grid
        self._unsure: set[int] = set()  # channels whose rate was not stated for them in particular
        with self._arrays() as vectors:
            check_channel_count(len(vectors))
            times = [number for number, vector in enumerate(vectors) if is_time_name(vector.name)]
            for number, vector in enumerate(vectors):
                if number in times:
                    continue
                rate_hz, samples = vector.rate_hz, vector.samples
                fitting = [time for time in times if vectors[time].samples == vector.samples > 1]
                if fitting and not vector.own_rate:
                    time = max((time for time in fitting if time < number), default=fitting[0])
                    grid = dict(self._clocks.values()).get(time) or self._fit(vectors[time], rate_hz)
                    self._clocks[number], rate_hz = (time, grid), grid.rate_hz
                elif not vector.own_rate:
                    self._unsure.add(number)
                self.signals[number] = Signal(vector.name, vector.unit, rate_hz, samples)

    @abstractmethod
    def _arrays(self) -> AbstractContextManager[list[NamedArray]]:
        """They can be read while the context lasts."""

    def check_together(self, channels: Sequence[int]) -> None:
        signals = [self.signals[channel] for channel in channels]
        lengths_s = [(signal.samples or 0) / (signal.rate_hz or self.stated_hz or 1) for signal in signals]
        if self._unsure & {*channels} and max(lengths_s) - min(lengths_s) > 0.01 * max(lengths_s):
            lengths = " and ".join(f"{signal.name} has {signal.samples} samples" for signal in signals)
            raise BadInput(
                f"{lengths}, so their rates may differ; store a rate for each, as fs_ecg and fs_scg"
            )

    def chunks(self, channels: Sequence[int]) -> Chunks:
        rates_hz = [self.signals[channel].rate_hz or self.stated_hz or 1.0 for channel in channels]
        with self._arrays() as vectors:
            starts_s = [self._start_s(vectors, channel) for channel in channels]
            known_s = [start_s for start_s in starts_s if start_s is not None]
            delays_s = [start_s - min(known_s) if start_s is not None else 0.0 for start_s in starts_s]
            check_duration(max(delays_s))
            streams = [
                self._stream(vectors, channel, round(delay_s * rate_hz))
                for channel, delay_s, rate_hz in zip(channels, delays_s, rates_hz, strict=True)
            ]
            yield from interleave(streams, rates_hz)

    def _start_s(self, vectors: list[NamedArray], channel: int) -> float | None:
        if channel not in self._clocks:
            return vectors[channel].start_s
        grid = self._clocks[channel][1]
        return grid.origin / (grid.period * grid.rate_hz)

    def _stream(self, vectors: list[NamedArray], channel: int, delay: int) -> Stream:
        vector = vectors[channel]
        yield from ((gap, 0.0) for gap in missing(delay))
        if channel in self._clocks:
            time, grid = self._clocks[channel]
            chunks = on_grid(_rows(vectors[time], vector), grid, bool(self.stated_hz), self.warn)
            yield from ((chunk[0], progress) for chunk, progress in chunks)
        else:
            yield from ((piece, (first + len(piece)) / vector.samples) for first, piece in vector.pieces())

    def _fit(self, time: NamedArray, stored_hz: float | None) -> Grid:
        if (
            stored_hz
            and self.stated_hz
            and not math.isclose(stored_hz, self.stated_hz, rel_tol=RATE_AGREEMENT)
        ):
            raise BadInput(f"--rate {self.stated_hz:g} contradicts the file's {stored_hz:g} Hz; leave it out")
        try:
            return fit_grid(
                *first_times(_rows(time)), time_unit_s(time.name, time.unit), stored_hz or self.stated_hz
            )
        except BadInput as error:
            cause = str(error).replace(
                "--rate", "the stored rate", bool(stored_hz and str(error).startswith("--rate"))
            )
            raise BadInput(f"{time.name}: {cause}") from error


def _rows(time: NamedArray, *others: NamedArray) -> Iterator[Rows]:
    for (first, times), *rest in zip(*(vector.pieces() for vector in (time, *others)), strict=True):
        if not np.isfinite(times).all():
            raise BadInput(f"line {first + 1 + np.isfinite(times).argmin()} has no time")
        values = np.column_stack([times, *(piece for _, piece in rest)])
        yield Rows(values, first + 1 + np.arange(len(times)), (first + len(times)) / time.samples)
