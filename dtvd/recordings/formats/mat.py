"""MATLAB files: named vectors or one matrix, with the rate in a variable such as `fs`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

import h5py
import numpy as np
from scipy import io

from dtvd.file_errors import BadInput
from dtvd.recordings.channels import words_of
from dtvd.recordings.formats.named_arrays import NamedArray, NamedArrayReader
from dtvd.recordings.reader import check_channel_count, check_fits_in_memory, library_errors
from dtvd.recordings.time_names import time_unit_s

__all__ = ["MatReader"]

_RATES = (
    "fs",
    "sr",
    "rate",
    "srate",
    "sfreq",
    "freq",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplefrequency",
)
_NAMES = ("labels", "label", "names", "channels", "channelnames", "channellabels", "columns", "signame")
_SHORTEST = 10  # samples; anything shorter is a list of settings
_DEEPEST = 4  # of structs within structs

Variables = dict[str, Any]  # by dotted name: a numeric array or dataset, or a list of strings


class MatReader(NamedArrayReader):
    format_name = "MATLAB"
    missing_rate_advice = "has neither a variable fs nor a time vector; give the rate with --rate"

    @contextmanager
    def _arrays(self) -> Iterator[list[NamedArray]]:
        with ExitStack() as stack:
            with library_errors("is not a valid MATLAB file, or is cut off"):
                if h5py.is_hdf5(self.path):
                    variables = dict(
                        _from_hdf5(stack.enter_context(h5py.File(self.path, "r", locking=False)))
                    )
                else:
                    variables = self._loaded
                vectors = list(_as_arrays(variables))
            yield vectors

    @cached_property
    def _loaded(self) -> Variables:
        """Versions before 7.3 compress each variable whole, so they cannot be read in pieces."""
        samples = sum(math.prod(shape) for _, shape, _ in io.whosmat(str(self.path)))
        check_fits_in_memory(samples, "save it with -v7.3")
        return dict(_from_scipy(io.loadmat(str(self.path), simplify_cells=True)))


def _from_scipy(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _from_scipy(value, f"{prefix}{name}.")
        elif (
            array := np.asarray(value, dtype=object if isinstance(value, list) else None)
        ).dtype.kind in "iuf":
            yield prefix + name, array
        elif all(isinstance(item, str) for item in array.flat):
            yield prefix + name, [item.strip() for item in array.flat]


def _from_hdf5(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in group:
        # A link could lead to another file, and names with # are MATLAB's own.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group):
            if prefix.count(".") < _DEEPEST:
                yield from _from_hdf5(item, f"{prefix}{name}.")
        elif item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
            continue
        elif _is_text(item):
            yield prefix + name, _texts(item)
        elif item.dtype == h5py.ref_dtype and item.size <= 1024:
            cells = [group.file[reference] for reference in item[()].flat]
            yield prefix + name, [_texts(cell)[0] if _is_text(cell) else "" for cell in cells]
        elif item.dtype.kind in "iuf":
            yield prefix + name, item


def _is_text(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") in (b"char", "char") and item.size < 1 << 20


def _texts(dataset: Any) -> list[str]:
    return ["".join(map(chr, row)).strip() for row in np.atleast_2d(dataset[()].T)]


def _as_arrays(variables: Variables) -> Iterator[NamedArray]:
    for name, value in variables.items():
        if isinstance(value, list) or not 1 <= value.ndim <= 2 or max(value.shape) < _SHORTEST:
            continue
        samples, along = max(value.shape), int(np.argmax(value.shape))  # time runs along the longer side
        check_channel_count(count := value.size // samples)
        labels, units = (_beside(variables, name, keys, count) for keys in (_NAMES, ("units", "unit")))
        for index in range(count):
            read = partial(_read, value, along, index)
            label = name
            if count > 1:
                rises = not labels and index == 0 and (np.diff(read(slice(min(samples, 1000)))) > 0).all()
                label = labels[index] if labels else "time" if rises else f"{name}({index + 1})"
            own_hz = _rate_hz(variables, name, _key(label))
            rate_hz = own_hz or _rate_hz(variables, name, "")
            yield NamedArray(label, units[index] if units else "", samples, read, rate_hz, own_hz is not None)


def _read(array: Any, along: int, index: int, span: slice) -> Any:
    return array[span] if array.ndim == 1 else array[(span, index) if along == 0 else (index, span)]


def _key(name: str) -> str:
    return words_of(name.rpartition(".")[2]).replace(" ", "")


def _in_reach(variables: Variables, name: str, keys: tuple[str, ...]) -> Variables:
    """The variables with one of these names, in the struct nearest to `name` that has any."""
    while name:
        name = name.rpartition(".")[0]
        if found := {k: v for k, v in variables.items() if k.rpartition(".")[0] == name and _key(k) in keys}:
            return found
    return {}


def _beside(variables: Variables, name: str, keys: tuple[str, ...], count: int) -> list[str]:
    found = _in_reach(variables, name, keys).values()
    return next((texts for texts in found if isinstance(texts, list) and len(texts) == count), [])


def _rate_hz(variables: Variables, name: str, signal: str) -> float | None:
    """From a variable such as `fs`, or with a signal's name, `fs_ecg` or `ecg_fs`."""

    def numbers(*keys: str) -> dict[str, float]:
        found = _in_reach(variables, name, keys).items()
        return {k: float(np.ravel(v[()])[0]) for k, v in found if not isinstance(v, list) and v.size == 1}

    spellings = [key + end for rate in _RATES for key in (rate + signal, signal + rate) for end in ("", "hz")]
    rates_hz = numbers(*spellings)
    if not rates_hz and not signal:
        unit_s = time_unit_s(
            *_beside(variables, name, ("isiunits",), 1) or [""]
        )  # as AcqKnowledge exports it
        periods_s = numbers("dt") or {k: v * unit_s for k, v in numbers("isi").items() if unit_s}
        rates_hz = {key: round(1 / period_s, 6) for key, period_s in periods_s.items()}
    if len(set(rates_hz.values())) > 1:
        raise BadInput(f"its variables {' and '.join(rates_hz)} give different rates; keep the right one")
    return next(iter(rates_hz.values()), None)
