"""Writes a session. Signals and log are only ever appended to, so whatever was synced stays readable."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from dtvd import __version__
from dtvd.cardiac.samples import Samples
from dtvd.channel import Channel
from dtvd.sessions import format as fmt


class _AppendOnly:
    """A file that remembers what it could not write yet, so that a full disk leaves no hole."""

    def __init__(self, path: Path) -> None:
        self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o640)
        self.unwritten = bytearray()

    def flush(self) -> None:
        while self.unwritten:
            del self.unwritten[: os.write(self._fd, self.unwritten)]
        os.fsync(self._fd)

    def close(self) -> None:
        os.close(self._fd)


class SessionWriter:
    """Raises `OSError` for trouble with the disk. A failed `flush` loses nothing and may be tried again."""

    def __init__(
        self,
        sessions: Path,
        channels: Sequence[Channel],
        settings: Mapping[str, Any],
        model: Mapping[str, Any],
        about: Mapping[str, Any],
    ) -> None:
        started = datetime.now(UTC)
        self.path = _new_folder(sessions, started.strftime("%Y%m%dT%H%M%SZ"))
        gains = fmt.gains_for(channels)
        self._codec, self._channels = fmt.Codec(gains), channels
        self._samples, self._sums = 0, np.zeros(len(channels), dtype=np.int64)
        manifest = {
            "format_version": fmt.SESSION_FORMAT_VERSION,
            "dtvd_version": __version__,
            "started": started.isoformat(timespec="milliseconds"),
            "channels": [
                asdict(channel) | {"gain": gain} for channel, gain in zip(channels, gains, strict=True)
            ],
            **about,
        }
        self._signals, self._events = (
            _AppendOnly(self.path / fmt.SIGNALS),
            _AppendOnly(self.path / fmt.EVENTS),
        )
        for name, text in (
            (fmt.HEADER, fmt.wfdb_header(channels)),
            (fmt.SETTINGS, tomli_w.dumps(settings)),
            (fmt.MODEL, json.dumps(model)),
            (fmt.MANIFEST, json.dumps(manifest, indent=2) + "\n"),
        ):
            _write_whole(self.path / name, text)
        for folder in (self.path, sessions, sessions.parent):  # or a power cut could lose the names
            fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            os.fsync(fd)
            os.close(fd)

    @property
    def unwritten_bytes(self) -> int:
        return len(self._signals.unwritten) + len(self._events.unwritten)

    def add_samples(self, rounded: Samples) -> None:
        codes = self._codec.encode(rounded)
        self._signals.unwritten += codes.tobytes()
        self._samples += len(codes)
        self._sums += codes.sum(axis=0, dtype=np.int64)

    def add_record(self, record: fmt.Record) -> None:
        self._events.unwritten += json.dumps(record, separators=(",", ":")).encode() + b"\n"

    def flush(self) -> None:
        """Signals first: then the log never speaks of a sample that is not on the disk."""
        self._signals.flush()
        self._events.flush()

    def close(self) -> None:
        """Give the header its length, without which wfdb-python can read a record only to its end."""
        self._signals.close()
        self._events.close()
        if not self._signals.unwritten:
            draft = self.path / f".{fmt.HEADER}"
            with suppress(OSError):  # the first header is still true
                _write_whole(draft, fmt.wfdb_header(self._channels, self._samples, self._sums.tolist()))
                draft.replace(self.path / fmt.HEADER)


def _write_whole(path: Path, text: str) -> None:
    with closing(_AppendOnly(path)) as file:
        file.unwritten += text.encode()
        file.flush()


def _new_folder(parent: Path, name: str) -> Path:
    parent.mkdir(mode=0o750, exist_ok=True)
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        try:
            folder.mkdir(mode=0o750)
        except FileExistsError:
            continue
        break
    return folder
