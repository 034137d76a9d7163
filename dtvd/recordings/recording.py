"""Any supported file as a stream of ECG and SCG at 1 kHz."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from dtvd.recordings.channels import choose_channels
from dtvd.recordings.errors import BadInput, blamed_on
from dtvd.recordings.resampling import RATE_HZ, Resampler, Samples, check_rate

__all__ = ["Recording", "open_recording"]

_BLOCK_SAMPLES = 30_000
_WFDB_SUFFIXES = (".hea", ".dat", ".mat")
_UNSUPPORTED = {
    ".acq": "AcqKnowledge",
    ".bdf": "BDF",
    ".edf": "EDF",
    ".lvm": "LabVIEW LVM",
    ".tdms": "TDMS",
    ".xls": "Excel",
    ".xlsx": "Excel",
}


class Reader(Protocol):
    """One file format. It raises `BadInput` or `OSError`, and nothing else."""

    @property
    def names(self) -> Mapping[int, str]:
        """The signals, by the number that the user may give."""

    def rate_hz(self, channel: int) -> float: ...

    def chunks(self, channels: Sequence[int]) -> Iterator[tuple[Sequence[Samples], float]]:
        """The next samples of each channel at its own rate, and the share of the file read so far."""


class Recording:
    """An opened file. It holds no descriptor, and `blocks` may be called again to start over."""

    def __init__(self, path: Path, reader: Reader, channels: Sequence[int]) -> None:
        self._reader = reader
        self._channels = channels
        self._rates_hz = [reader.rate_hz(channel) for channel in channels]
        names = [reader.names[channel] or str(channel) for channel in channels]

        self.path = path
        self.ecg_channel: str = names[0]
        self.scg_channel: str | None = names[1] if len(names) > 1 else None
        self.source_rate_hz = self._rates_hz[0]
        """The ECG's rate in the file."""
        self.lookahead_ms = max(Resampler(rate_hz).lookahead_ms for rate_hz in self._rates_hz)
        """Sample k depends on nothing in the file later than k ms plus this."""
        self.progress = 0.0
        """The share of the file that `blocks` has read, from 0 to 1."""

    def blocks(self) -> Iterator[tuple[Samples, Samples]]:
        """ECG and SCG in the file's units, about 30 s at a time. Sample k is k ms after the file's first.

        What is missing is NaN. Raises `RecordingError` where the file turns out to be bad.
        """
        self.progress = 0.0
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
                    scg = waiting[1][:count] if len(waiting) > 1 else np.full(count, np.nan)
                    yield waiting[0][:count], scg
                    waiting = [samples[count:] for samples in waiting]
                    delivered += count
            if not delivered:
                raise BadInput("holds no samples")
        self.progress = 1.0

    def _short_chunks(self) -> Iterator[tuple[Sequence[Samples], float]]:
        """The reader's chunks, cut to a block's duration: upsampling a long one would multiply its memory."""
        for chunk, progress in self._reader.chunks(self._channels):
            count = math.ceil(len(chunk[0]) * RATE_HZ / self.source_rate_hz / _BLOCK_SAMPLES)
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
    """Open a WFDB record or a CSV file, or raise `RecordingError`.

    `ecg` and `scg` are channel names or numbers, needed only where the names leave doubt.
    `rate_hz` is needed only where the file does not tell, and must not contradict it.
    """
    with blamed_on(path):
        if rate_hz is not None:
            check_rate(rate_hz, "--rate")
        reader = _reader_for(path, rate_hz)
        return Recording(path, reader, choose_channels(reader.names, ecg, scg, need_scg))


def _reader_for(path: Path, rate_hz: float | None) -> Reader:
    if header := _wfdb_header(path):
        # Importing wfdb brings in pandas, which a CSV file has no use for.
        from dtvd.recordings.wfdb_reader import WfdbReader

        return WfdbReader(header, rate_hz)

    if path.is_dir():
        raise BadInput("is a folder; give a WFDB record (NAME.hea) or a CSV file")
    if not path.exists():
        raise BadInput("no such file")
    if not path.is_file():
        raise BadInput("is not a regular file; save the data to one first")
    if kind := _UNSUPPORTED.get(path.suffix.lower()):
        raise BadInput(f"{kind} files are not supported yet; export the signals as CSV or WFDB")

    from dtvd.recordings.csv_reader import CsvReader

    return CsvReader(path, rate_hz)


def _wfdb_header(path: Path) -> Path | None:
    if path.suffix.lower() in _WFDB_SUFFIXES:
        header = path.with_suffix(".hea")
    elif not path.is_file():
        header = Path(f"{path}.hea")
    else:
        return None
    return header if header.is_file() else None
