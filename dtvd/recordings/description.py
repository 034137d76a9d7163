"""What a file holds, and what replay would take of it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dtvd.file_errors import BadInput, blamed_on
from dtvd.recordings.formats.table import open_reader
from dtvd.recordings.reader import Reader, check_duration
from dtvd.recordings.recording import Choice, Recording

__all__ = ["describe"]

DESCRIPTION_FORMAT_VERSION = 1


def describe(path: Path, choice: Choice, progress: Callable[[float], object]) -> dict[str, Any]:
    """A JSON document. A file that can be listed but not replayed has the cause as its `problem`."""
    with blamed_on(path):
        reader = open_reader(path, choice.rate_hz)
        if not reader.signals:
            raise BadInput("holds no signals")
        chosen: tuple[int, ...] = ()
        problem = None
        try:
            with suppress(BadInput):  # the ECG is worth showing even where there is no SCG
                chosen = choice.channels(reader, need_scg=False)
            Recording(path, reader, chosen or choice.channels(reader, need_scg=False))
            choice.channels(reader, need_scg=True)
        except BadInput as error:
            problem = str(error)
        measured_s = None
        try:
            measured_s = _measure_s(reader, chosen, progress)
        except BadInput as error:
            problem = problem or str(error)
    channels = []
    for number, signal in reader.signals.items():
        rate_hz = signal.rate_hz or choice.rate_hz
        stated_s = signal.samples / rate_hz if signal.samples is not None and rate_hz else None
        channels.append(
            {
                "number": number,
                "name": signal.name,
                "unit": signal.unit,
                "rate_hz": rate_hz,
                "duration_s": measured_s
                if stated_s is None or (number in chosen and measured_s)
                else stated_s,
                "taken_as": dict(zip(chosen, ("ECG", "SCG"), strict=False)).get(number),
            }
        )
    about = {"format_version": DESCRIPTION_FORMAT_VERSION, "path": str(path), "format": reader.format_name}
    return about | {"channels": channels, "problem": problem, "warnings": reader.warnings}


def _measure_s(reader: Reader, chosen: tuple[int, ...], progress: Callable[[float], object]) -> float | None:
    """By reading it all, since a header may not tell, or may not know of a cut or a gap."""
    channels = chosen or (next(iter(reader.signals)),)
    if not (rate_hz := reader.signals[channels[0]].rate_hz or reader.stated_hz):
        return None
    check_duration((reader.signals[channels[0]].samples or 0) / rate_hz)
    samples = 0
    for chunk, done in reader.chunks(channels):
        samples += len(chunk[0])
        progress(done)
    return samples / rate_hz
