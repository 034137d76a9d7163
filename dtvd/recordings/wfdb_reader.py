"""WFDB records, decoded by wfdb-python a piece at a time."""

import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from dtvd.recordings.errors import BadInput
from dtvd.recordings.resampling import Samples, check_rate

__all__ = ["WfdbReader"]

# wfdb parses the header again for every read, so reads are large: 8 MB of float64 over all signals.
_SAMPLES_PER_READ = 1_000_000
_GAP = "~"
_FLAC_FORMATS = ("508", "516", "524")
# Format 8 is absent: it stores differences, and wfdb decodes them wrongly from anywhere but the start.
_BYTES_PER_SAMPLE = {
    "80": Fraction(1),
    "310": Fraction(4, 3),
    "311": Fraction(4, 3),
    "212": Fraction(3, 2),
    "16": Fraction(2),
    "61": Fraction(2),
    "160": Fraction(2),
    "24": Fraction(3),
    "32": Fraction(4),
}
_RECORD_LINE = re.compile(r"\S+\s+\d+\s+[\d.]+(/\S+)?(\s+\d+(\s.*)?)?")


@dataclass(frozen=True)
class _Segment:
    header_path: Path | None  # None for a gap
    frames: int | None  # None where only the size of the signal file tells


class WfdbReader:
    """A record of one segment or many. A signal that a segment lacks is NaN there."""

    def __init__(self, header_path: Path, rate_hz: float | None) -> None:
        header_path = header_path.absolute()
        if "::" in str(header_path):  # wfdb would take it for a chain of URLs
            raise BadInput("a WFDB record cannot be opened by a path that contains '::'")
        header = _read_header(header_path)
        self._frame_rate_hz = float(header.fs)
        self._stated_rate_hz = rate_hz
        self._segments = [_Segment(header_path, header.sig_len or None)]
        self._matched_by_name = False
        if isinstance(header, wfdb.MultiRecord):
            self._segments = [
                _Segment(None if name == _GAP else header_path.with_name(f"{name}.hea"), frames)
                for name, frames in zip(header.seg_name, header.seg_len, strict=True)
                if frames
            ]
            if header.sig_len and header.sig_len != (total := sum(header.seg_len)):
                raise BadInput(f"the header states {header.sig_len} frames, but its segments have {total}")
            self._matched_by_name = header.layout == "variable"
            first = next((name for name in header.seg_name if name != _GAP), None)
            if first is None:
                raise BadInput("holds no signals")
            header = _read_segment_header(header_path.with_name(f"{first}.hea"))
        self.names = dict(enumerate(_signal_names(header)))
        self._samples_per_frame: list[int] = header.samps_per_frame

    def rate_hz(self, channel: int) -> float:
        rate_hz = self._frame_rate_hz * self._samples_per_frame[channel]
        check_rate(rate_hz, f"the header, for channel {self.names[channel] or channel},")
        stated_hz = self._stated_rate_hz
        rates_hz = [self._frame_rate_hz * count for count in (1, *self._samples_per_frame)]
        if stated_hz and not any(math.isclose(stated_hz, hz, rel_tol=1e-3) for hz in rates_hz):
            raise BadInput(f"--rate {stated_hz:g} contradicts the header's {rate_hz:g} Hz; leave it out")
        return rate_hz

    def chunks(self, channels: Sequence[int]) -> Iterator[tuple[Sequence[Samples], float]]:
        total_frames = sum(segment.frames or 0 for segment in self._segments)
        frames_before = 0
        for segment in self._segments:
            with self._opened(segment, channels) as (record_path, frames, signals):
                step = max(1, _SAMPLES_PER_READ // sum(self._samples_per_frame))
                for start in range(0, frames, step):
                    end = min(start + step, frames)
                    found = _read_frames(record_path, signals, start, end) if record_path else {}
                    for channel in set(channels) - set(found):
                        found[channel] = np.full((end - start) * self._samples_per_frame[channel], np.nan)
                    yield [found[c] for c in channels], (frames_before + end) / (total_frames or frames)
                frames_before += frames

    @contextmanager
    def _opened(
        self, segment: _Segment, channels: Sequence[int]
    ) -> Iterator[tuple[Path | None, int, dict[int, int]]]:
        """Check a segment. Give a header to read it by, its length, and its number for each channel."""
        if segment.header_path is None:
            yield None, segment.frames or 0, {}
            return
        header = _read_segment_header(segment.header_path)
        signals = self._locate(channels, header, segment.header_path)
        files = {header.file_name[signal] for signal in signals.values()}
        frames = _checked_length(header, segment, files)
        if not signals:
            yield None, frames, {}
        elif header.sig_len:
            yield segment.header_path, frames, signals
        else:
            with _header_with_length(segment.header_path, header, files, frames) as completed:
                yield completed, frames, signals

    def _locate(self, channels: Sequence[int], header: Any, header_path: Path) -> dict[int, int]:
        names = _signal_names(header)
        if self._matched_by_name:
            signals = {c: names.index(self.names[c]) for c in channels if self.names[c] in names}
        elif names == list(self.names.values()):
            signals = {c: c for c in channels}
        else:
            raise BadInput(f"segment {header_path.name} has other signals than the first")
        if header.fs != self._frame_rate_hz or any(
            header.samps_per_frame[signal] != self._samples_per_frame[c] for c, signal in signals.items()
        ):
            raise BadInput(f"segment {header_path.name} has another rate than the record")
        return signals


@contextmanager
def _complaining(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # wfdb raises anything on bad input, the bare base class included
        raise BadInput(f"{what} ({error})") from error


def _header_lines(path: Path) -> list[str]:
    lines = map(str.strip, path.read_text("ascii", errors="ignore").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _read_header(path: Path) -> Any:
    if not path.is_file():
        raise BadInput(f"the header {path.name} is missing")
    # wfdb takes a rate that is absent or garbled for 250 Hz, which would silently rescale time.
    lines = _header_lines(path)
    if not lines or not _RECORD_LINE.fullmatch(lines[0]):
        raise BadInput(f"{path.name} does not begin with a WFDB record line: NAME SIGNALS RATE [LENGTH]")
    with _complaining(f"{path.name} is not a valid WFDB header"):
        header = wfdb.rdheader(str(path.with_suffix("")))
    promised = header.n_seg if isinstance(header, wfdb.MultiRecord) else header.n_sig
    if promised != len(lines) - 1:
        raise BadInput(f"{path.name} announces {promised} signals or segments but lists {len(lines) - 1}")
    return header


def _read_segment_header(path: Path) -> Any:
    header = _read_header(path)
    if isinstance(header, wfdb.MultiRecord):
        raise BadInput(f"segment {path.name} has segments of its own")
    return header


def _signal_names(header: Any) -> list[str]:
    return [(name or "").strip() for name in header.sig_name or []]


def _checked_length(header: Any, segment: _Segment, files: set[str]) -> int:
    """The segment's frames, once it is sure that the files hold them."""
    assert segment.header_path is not None
    held = []
    for name in sorted(files):
        path = segment.header_path.parent / name
        if not path.is_file():
            raise BadInput(f"the signal file {name} is missing")
        signals = [signal for signal, file in enumerate(header.file_name) if file == name]
        storage = header.fmt[signals[0]]
        if storage in _FLAC_FORMATS:
            continue  # its size tells nothing; the decoder notices a cut
        if storage not in _BYTES_PER_SAMPLE:
            raise BadInput(f"{name} is in WFDB format {storage}, which is not supported; convert it to 16")
        frame_bytes = _BYTES_PER_SAMPLE[storage] * sum(header.samps_per_frame[s] for s in signals)
        data_bytes = max(0, path.stat().st_size - (header.byte_offset[signals[0]] or 0))
        held.append(int(data_bytes // frame_bytes) if frame_bytes else 0)
        if segment.frames and held[-1] < segment.frames:
            raise BadInput(f"{name} is truncated: it holds {held[-1]} of the {segment.frames} frames stated")
    if not segment.frames and not held:
        raise BadInput("the header gives no length, which a compressed record needs")
    return segment.frames or min(held)


@contextmanager
def _header_with_length(path: Path, header: Any, files: set[str], frames: int) -> Iterator[Path]:
    """A scratch copy of the record that states its length: without one, wfdb reads all or nothing."""
    with tempfile.TemporaryDirectory(prefix="dtvd-") as scratch:
        for name in files:
            Path(scratch, name).symlink_to(path.parent / name)
        record_line = f"{header.record_name} {header.n_sig} {header.fs} {frames}"
        completed = Path(scratch, path.name)
        completed.write_text("\n".join([record_line, *_header_lines(path)[1:], ""]))
        yield completed


def _read_frames(header_path: Path, signals: dict[int, int], start: int, end: int) -> dict[int, Samples]:
    with _complaining(f"frames {start} to {end} of {header_path.stem} cannot be decoded"):
        record = wfdb.rdrecord(
            str(header_path.with_suffix("")),
            sampfrom=start,
            sampto=end,
            channels=list(signals.values()),
            smooth_frames=False,
        )
    return dict(zip(signals, record.e_p_signal, strict=True))
