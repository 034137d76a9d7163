"""Which reader a file needs. Its first bytes decide, so a wrong or missing suffix does no harm."""

from importlib import import_module
from pathlib import Path

from dtvd.file_errors import BadInput
from dtvd.recordings.reader import LARGEST_FILE_BYTES, Reader, check_channel_count
from dtvd.recordings.resampling import check_rate
from dtvd.recordings.text import read_head
from dtvd.sessions.format import HEADER, MANIFEST

__all__ = ["SUFFIXES", "open_reader", "wfdb_header_of"]

SUFFIXES = (".hea", ".edf", ".bdf", ".tdms", ".lvm", ".mat", ".acq", ".csv", ".tsv", ".txt")
_BY_START = {b"TDSm": "Tdms", b"\xffBIOSEMI": "Edf", b"MATLAB ": "Mat"}
_BY_SUFFIX = {".edf": "Edf", ".bdf": "Edf", ".tdms": "Tdms", ".mat": "Mat", ".acq": "Acq"}
_BY_FIRST_LINE = {"labview measurement": "Lvm", "# opensignals": "OpenSignals"}
_REFUSED = {
    b"PK\x03\x04": "is a workbook or a ZIP archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel or Word file; save the sheet as CSV",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
    b"TDSh": "is only an index; give the .tdms file beside it",
    b"\x89HDF": "is HDF5, but no MATLAB file; export the signals as EDF or text",
}


def open_reader(path: Path, stated_hz: float | None) -> Reader:
    if stated_hz is not None:
        check_rate(stated_hz, "--rate")
    header = wfdb_header_of(path)
    kind = "Wfdb" if header else _kind_of(path)
    # Imported only now: each reader brings a library that the others have no use for.
    module = import_module(f"dtvd.recordings.formats.{'csv.reader' if kind == 'Csv' else kind.lower()}")
    reader: Reader = getattr(module, f"{kind}Reader")(header or path, stated_hz)
    check_channel_count(len(reader.signals))
    return reader


def wfdb_header_of(path: Path) -> Path | None:
    """The header of the record that this path names, be it by one of its files or by its session."""
    if (path / MANIFEST).is_file():
        header = path / HEADER
    elif path.suffix.lower() in (".hea", ".dat", ".mat"):
        header = path.with_suffix(".hea")
    elif not path.is_file():
        header = Path(f"{path}.hea")
    else:
        return None
    return header if header.is_file() else None


def _kind_of(path: Path) -> str:
    if path.is_dir():
        raise BadInput("is a folder, but no session; give one of the recordings in it")
    if not path.exists():
        raise BadInput("no such file")
    if not path.is_file():
        raise BadInput("is not a regular file; save the data to one first")
    if (size := path.stat().st_size) > LARGEST_FILE_BYTES:
        raise BadInput(f"takes {size / 1e9:.0f} GB; the limit is {LARGEST_FILE_BYTES / 1e9:.0f}")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise BadInput("is empty")
    for mark, cause in _REFUSED.items():
        if start.startswith(mark):
            raise BadInput(cause)
    if start.startswith(b"0       ") and start[184:192].strip().isdigit() and b"\n" not in start:
        return "Edf"
    binary = next((kind for mark, kind in _BY_START.items() if start.startswith(mark)), None)
    if binary == "Mat" and b"MAT-file" not in start:  # a table's title may begin with that word too
        binary = None
    if kind := binary or _BY_SUFFIX.get(path.suffix.lower()):
        return kind
    if path.suffix.lower() == ".dat" and b"\0" in start:
        raise BadInput(f"is binary, and the WFDB header {path.stem}.hea is not beside it")
    first_line = next((line for line in read_head(path)[1] if line.strip()), "").strip(' "').lower()
    return next((kind for mark, kind in _BY_FIRST_LINE.items() if first_line.startswith(mark)), "Csv")
