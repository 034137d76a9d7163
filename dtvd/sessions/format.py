"""What the writer and the reader of a session agree on. docs/sessions.md describes the format."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.channel import Channel
from dtvd.file_errors import blamed_on

if TYPE_CHECKING:  # listing sessions must not cost an import of the whole core
    from dtvd.control.events import Event
    from dtvd.control.inputs import Input

SESSION_FORMAT_VERSION = 2  # 2 added visits; every session of format 1 is also a valid one of format 2
MANIFEST, SETTINGS, MODEL, EVENTS = "session.json", "settings.toml", "model.json", "events.jsonl"
HEADER, SIGNALS = "signals.hea", "signals.dat"
REPORT = "report.html"

ACTIVE, SHAM = "active", "sham"  # the arms of a study
# Why a session ended, unless it was a signal, whose name is stored.
DISCHARGED, FAILED, RECORDING_ENDED = "discharged", "an error", "the recording ended"
ADMISSION, ONLY_WAITED = "an admission", "the first admission"  # with and without a command or note before it
RUNNING, CUT_OFF = "running", "cut off"  # never stored: they describe a session that has no end

Record = dict[str, Any]  # one line of the event log
Codes = NDArray[np.int32]

CODE = np.dtype("<i4")  # WFDB format 32
_LARGEST_CODE = 2**31 - 1
_MISSING_CODE = -(2**31)


def is_session(path: Path) -> bool:
    """A replay's results have an event log too, but neither a manifest nor signals."""
    with blamed_on(path):
        return (path / MANIFEST).exists() or ((path / EVENTS).exists() and (path / SIGNALS).exists())


def input_record(at_sample: int, given: "Input") -> Record:
    """`at_sample` counts the samples that the controller had been fed."""
    return {"role": "input", "type": type(given).__name__, "at_sample": at_sample, **asdict(given)}


def decision_record(event: "Event") -> Record:
    return {"role": "decision", "type": type(event).__name__, **asdict(event)}


def note_record(kind: str, at_sample: int, **facts: object) -> Record:
    """Something worth knowing that the controller neither saw nor decided."""
    return {"role": "note", "type": kind, "at_sample": at_sample, **facts}


def gains_for(channels: Sequence[Channel]) -> list[float]:
    """Codes per unit: 30 bits across the range, which is finer than any converter, with a bit to spare.

    Powers of two, so that scaling rounds nothing.
    """
    return [2.0 ** math.floor(math.log2(2**30 / max(abs(c.low), abs(c.high)))) for c in channels]


class Codec:
    """The live controller is fed `rounded` samples, so the stored ones are exactly those that it saw."""

    def __init__(self, gains: Sequence[float]) -> None:
        self._gains = np.array(gains)[:, None]

    def rounded(self, samples: Samples) -> Samples:
        codes = np.minimum(np.maximum(np.rint(samples * self._gains), -_LARGEST_CODE), _LARGEST_CODE)
        return np.asarray(codes / self._gains)

    def encode(self, rounded: Samples) -> Codes:
        """Samples x channels, as the file has them."""
        codes: Codes = np.nan_to_num(rounded * self._gains, nan=_MISSING_CODE).astype(CODE)
        return codes.T

    def decode(self, codes: Codes) -> Samples:
        frames = codes.reshape(-1, len(self._gains)).T
        return np.where(frames == _MISSING_CODE, math.nan, frames / self._gains)


def wfdb_header(channels: Sequence[Channel], samples: int = 0, sums: Sequence[int] = ()) -> str:
    """Without `samples` it gives no length, and stays true however far the signal file has got."""
    lines = [f"signals {len(channels)} {RATE_HZ} {samples or ''}".strip()]
    for channel, gain, total in zip(channels, gains_for(channels), sums or [0] * len(channels), strict=True):
        checksum = (total + 2**15) % 2**16 - 2**15
        lines.append(f"{SIGNALS} 32 {gain!r}(0)/{channel.unit} 32 0 0 {checksum} 0 {channel.name}")
    return "\n".join(lines) + "\n"
