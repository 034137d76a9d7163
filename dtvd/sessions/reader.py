"""Reads a session, be it finished, still being written, or cut off by a kill or a power failure."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import get_args

import numpy as np
from pydantic import TypeAdapter

from dtvd.cardiac.samples import Samples
from dtvd.control.inputs import Input
from dtvd.file_errors import BadInput, blamed_on
from dtvd.sessions import format as fmt

_INPUTS: dict[str, TypeAdapter[Input]] = {kind.__name__: TypeAdapter(kind) for kind in get_args(Input)}
_EDGE_FIELDS = {"burst_id": int, "edge": str, "cause": str, "edge_sample": float}
_PLAN_FIELDS = {"burst_id": int, "start_sample": int, "stop_sample": int}
_FIELDS: dict[str, Mapping[str, type]] = {
    "DriveEdge": _EDGE_FIELDS,
    "PlanBurst": _PLAN_FIELDS,
    "StopNow": {"burst_id": int, "cause": str},
}
_BLOCK_SAMPLES = 30_000
_SHAKEN_MS = (-5, 100)  # from a burst's edges: the longest latency, run-down and ring-down that can be set


def is_session(path: Path) -> bool:
    """A replay's results have an event log too, but neither a manifest nor signals."""
    with blamed_on(path):
        has_log_and_signals = (path / fmt.EVENTS).exists() and (path / fmt.SIGNALS).exists()
        return has_log_and_signals or (path / fmt.MANIFEST).exists()


class Session:
    """Raises `RecordingError` for damage other than a torn end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with blamed_on(path / fmt.MANIFEST):
            try:
                self.manifest = json.loads((path / fmt.MANIFEST).read_bytes())
                if (version := self.manifest["format_version"]) != fmt.SESSION_FORMAT_VERSION:
                    raise BadInput(f"its format version is {version!r}: a newer dtvd is needed to read it")
                gains = [float(channel["gain"]) for channel in self.manifest["channels"]]
                self.witness = bool(self.manifest["witness"])
            except (ValueError, KeyError, TypeError) as error:
                raise BadInput(f"is damaged: {error!r}") from error
            if len(gains) < 2:
                raise BadInput("is damaged: it lists no ECG and SCG")
        self._codec, self._frame_bytes = fmt.Codec(gains), len(gains) * fmt.CODE.itemsize
        # The log first: the signals of a running session are never behind it.
        with blamed_on(path / fmt.EVENTS):
            self.records = read_log(path / fmt.EVENTS)
            self.inputs = [_parse_input(record) for record in self.records if record["role"] == "input"]
        with blamed_on(path / fmt.SIGNALS):
            self.samples = (path / fmt.SIGNALS).stat().st_size // self._frame_bytes

    def notes(self, kind: str) -> list[fmt.Record]:
        return [record for record in self.records if record["role"] == "note" and record["type"] == kind]

    def shaken_spans(self) -> list[tuple[int, int]]:
        """Where the vibrator may have moved the chest: every plan, as far as it was let run."""
        spans: dict[int, tuple[int, int]] = {}
        for record in self.records:
            if record["type"] == "PlanBurst":
                spans[record["burst_id"]] = record["start_sample"], record["stop_sample"]
            elif record["type"] == "StopNow" and record["burst_id"] in spans:
                start, stop = spans[record["burst_id"]]
                spans[record["burst_id"]] = start, min(stop, record.get("sample", stop))
        return [(start + _SHAKEN_MS[0], stop + _SHAKEN_MS[1]) for start, stop in spans.values()]

    def signals(self, start: int, stop: int) -> Iterator[Samples]:
        """Blocks of channels x samples, exactly as the controller saw them."""
        with blamed_on(self.path / fmt.SIGNALS), (self.path / fmt.SIGNALS).open("rb") as file:
            file.seek(start * self._frame_bytes)
            for first in range(start, stop, _BLOCK_SAMPLES):
                data = file.read(min(_BLOCK_SAMPLES, stop - first) * self._frame_bytes)
                yield self._codec.decode(np.frombuffer(data, fmt.CODE))


def read_log(path: Path) -> list[fmt.Record]:
    records = []
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            # A power cut leaves half a line, or zeros where the file grew before its data arrived.
            if not line.endswith(b"\n") or b"\0" in line:
                break
            try:
                record = json.loads(line)
                needed = {"sample" if record["role"] == "decision" else "at_sample": int, "type": str}
                needed |= _FIELDS.get(record["type"], {})
                if not all(isinstance(record[name], kind) for name, kind in needed.items()):
                    raise TypeError("a field is of the wrong kind")
            except (ValueError, KeyError, TypeError) as error:
                raise BadInput(f"line {number} is damaged") from error
            records.append(record)
    return records


def _parse_input(record: fmt.Record) -> tuple[int, Input]:
    try:
        return record["at_sample"], _INPUTS[record["type"]].validate_python(record)
    except (KeyError, ValueError) as error:
        raise BadInput(f"holds an input that this dtvd does not know: {json.dumps(record)}") from error
