"""Any supported file as a stream of ECG and SCG at 1 kHz."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtvd.file_errors import BadInput, blamed_on
from dtvd.recordings.channels import choose_channels, choose_respiration
from dtvd.recordings.formats.table import open_reader
from dtvd.recordings.reader import Chunks, Reader, check_duration
from dtvd.recordings.resampling import RATE_AGREEMENT, RATE_HZ, Resampler, Samples, check_rate
from dtvd.sessions.reader import Session, is_session

__all__ = ["BY_NAME", "Choice", "Recording", "open_recording"]

_BLOCK_SAMPLES = 30_000
_SLOWEST_RESPIRATION_HZ = 2  # four samples to a quick breath
_KINDS = ("ECG", "SCG", "respiration")


@dataclass(frozen=True)
class Choice:
    """What the user says of a file. Channels go by name or number, and only where the names leave doubt."""

    ecg: str | None = None
    scg: str | None = None
    rate_hz: float | None = None  # needed only where the file does not tell, and must not contradict it
    respiration: str | None = None

    def open(
        self, path: Path, *, need_scg: bool = True, want_respiration: bool = False, quiet_only: bool = False
    ) -> "Recording":
        """With `quiet_only`, a session's SCG is missing wherever the vibrator may have shaken it."""
        with blamed_on(path):
            reader = open_reader(path, self.rate_hz)
            folder = reader.path.parent
            shaken = Session(folder).shaken_spans() if quiet_only and is_session(folder) else []
            return Recording(path, reader, self.channels(reader, need_scg, want_respiration), shaken)

    def channels(self, reader: Reader, need_scg: bool, want_respiration: bool = False) -> tuple[int, ...]:
        names = {channel: signal.name for channel, signal in reader.signals.items()}
        channels = choose_channels(names, self.ecg, self.scg, need_scg)
        if want_respiration and len(channels) == 2:
            channels += choose_respiration(names, self.respiration, taken=channels)
        return channels


BY_NAME = Choice()


class Recording:
    """An opened file. It holds no descriptor, and `blocks` may be called again to start over."""

    def __init__(
        self, path: Path, reader: Reader, channels: Sequence[int], shaken: Sequence[tuple[int, int]] = ()
    ) -> None:
        self._reader, self._channels = reader, channels
        self._shaken = np.array(shaken, dtype=np.int64).reshape(-1, 2)
        self._rates_hz = _rates_hz(reader, channels)
        names = [reader.signals[channel].name or str(channel) for channel in channels]
        self._missing = np.zeros(len(channels), dtype=np.int64)

        self.path = path
        self.files: list[Path] = reader.files
        self.format_name = reader.format_name
        self.ecg_channel: str = names[0]
        self.scg_channel: str | None = names[1] if len(names) > 1 else None
        self.respiration_channel: str | None = names[2] if len(names) > 2 else None
        self.source_rate_hz = self._rates_hz[0]
        """The ECG's rate in the file."""
        self.lookahead_ms = max(Resampler(rate_hz).lookahead_ms for rate_hz in self._rates_hz[:2])
        """Sample k depends on nothing in the file later than k ms plus this."""
        self.progress = 0.0
        """The share of the file that `blocks` has read, from 0 to 1."""
        self.crc32 = 0
        """Of those samples, to tell later whether the file has changed."""

    @property
    def lost_s(self) -> dict[str, float]:
        """How much of each signal was missing, in what has been read."""
        return {
            kind.lower(): int(count) / RATE_HZ for kind, count in zip(_KINDS, self._missing, strict=False)
        }

    @property
    def warnings(self) -> list[str]:
        """What the user should know of what has been read."""
        lost = [
            f"{s:g} s of the {kind} are missing"
            for kind, s in zip(_KINDS, self.lost_s.values(), strict=False)
            if s
        ]
        return [f"{self.path}: {text}" for text in (*self._reader.warnings, *lost)]

    def beside(self, suffix: str) -> Path:
        """A file of the recording's name, with another suffix."""
        named = self.path.resolve() if self.path.is_dir() else self._reader.path.with_suffix("")
        return named.with_name(named.name + suffix)

    def blocks(self) -> Iterator[tuple[Samples, Samples]]:
        """ECG and SCG in the file's units, about 30 s at a time. Sample k is k ms after the file's first.

        What is missing is NaN. Raises `RecordingError` where the file turns out to be bad.
        """
        for block in self.signals():
            yield block[0], block[1]

    def signals(self) -> Iterator[Samples]:
        """The same as rows of one array, with respiration as the third if it was chosen."""
        self.progress, self.crc32, self._missing[:] = 0.0, 0, 0
        resamplers = [Resampler(rate_hz) for rate_hz in self._rates_hz]
        waiting: list[Samples] = [np.empty(0) for _ in resamplers]
        delivered = 0
        with blamed_on(self.path):
            for chunk, progress in self._short_chunks():
                waiting = [
                    np.concatenate((earlier, resampler.push(np.where(np.isfinite(new), new, np.nan))))
                    for earlier, resampler, new in zip(waiting, resamplers, chunk, strict=True)
                ]
                self.progress = progress
                # Channels of different rates complete their outputs at different moments.
                if count := min(map(len, waiting)):
                    check_duration((delivered + count) / RATE_HZ)
                    yield self._block([samples[:count] for samples in waiting], delivered)
                    waiting = [samples[count:] for samples in waiting]
                    delivered += count
            if not delivered:
                raise BadInput("holds no samples")
        self.progress = 1.0

    def _block(self, rows: list[Samples], first: int) -> Samples:
        block = np.array(rows if len(rows) > 1 else [rows[0], np.full(len(rows[0]), np.nan)])
        self._missing += np.isnan(block[: len(rows)]).sum(axis=1)
        self.crc32 = zlib.crc32(block[:2].T.astype("<f8").tobytes(), self.crc32)
        spans = (self._shaken - first).clip(0, block.shape[1])
        for start, stop in spans[spans[:, 0] < spans[:, 1]]:
            block[1, start:stop] = np.nan
        return block

    def _short_chunks(self) -> Chunks:
        """The reader's chunks, cut to a block's duration: upsampling a long one would multiply its memory."""
        for chunk, progress in self._reader.chunks(self._channels):
            longest_s = max(len(samples) / hz for samples, hz in zip(chunk, self._rates_hz, strict=True))
            count = max(1, math.ceil(longest_s * RATE_HZ / _BLOCK_SAMPLES))
            pieces = zip(*(np.array_split(samples, count) for samples in chunk), strict=True)
            yield from zip(pieces, np.linspace(self.progress, progress, count + 1)[1:].tolist(), strict=True)


def open_recording(
    path: Path,
    *,
    ecg: str | None = None,
    scg: str | None = None,
    rate_hz: float | None = None,
    need_scg: bool = True,
) -> Recording:
    """Open a recording in any format that dtvd reads, or raise `RecordingError`.

    `ecg` and `scg` are channel names or numbers, needed only where the names leave doubt.
    `rate_hz` is needed only where the file does not tell, and must not contradict it.
    """
    return Choice(ecg, scg, rate_hz).open(Path(path), need_scg=need_scg)


def _rates_hz(reader: Reader, channels: Sequence[int]) -> list[float]:
    stated_hz, rates_hz = reader.stated_hz, []
    signals = [reader.signals[channel] for channel in channels]
    for kind, signal in zip(_KINDS, signals, strict=False):
        if (rate_hz := stated_hz if signal.rate_hz is None else signal.rate_hz) is None:
            raise BadInput(reader.no_rate)
        if kind != "respiration" or not _SLOWEST_RESPIRATION_HZ <= rate_hz <= RATE_HZ:
            check_rate(rate_hz, f"the file, for the {kind},")
        if signal.samples == 0:
            raise BadInput(f"holds no samples of the {kind}")
        check_duration((signal.samples or 0) / rate_hz)
        rates_hz.append(rate_hz)
    if stated_hz and not any(math.isclose(stated_hz, hz, rel_tol=RATE_AGREEMENT) for hz in rates_hz):
        raise BadInput(f"--rate {stated_hz:g} contradicts the file's {rates_hz[0]:g} Hz; leave it out")
    reader.check_together(channels)
    return rates_hz
