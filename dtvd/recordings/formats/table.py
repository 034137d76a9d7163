"""Every format that dtvd reads. A new one is a module with a `Reader`, and one line here."""

import re
from dataclasses import dataclass
from importlib import import_module

from dtvd.recordings.reader import Reader

__all__ = ["FORMATS", "SUFFIXES", "TEXT", "WFDB", "Format"]


@dataclass(frozen=True)
class Format:
    reader: str  # module.Class within this package
    suffixes: tuple[str, ...]
    first_bytes: bytes = b""  # a regular expression for the start of a binary file
    first_line: str = ""  # the same for a text file, in any case and any encoding

    def begins(self, start: bytes | str) -> bool:
        if isinstance(start, bytes):
            return bool(self.first_bytes and re.match(self.first_bytes, start, re.DOTALL))
        return bool(self.first_line and re.match(self.first_line, start, re.IGNORECASE))

    def load(self) -> type[Reader]:
        """Imported only now, because each reader brings a library that the others do not need."""
        module, _, name = self.reader.rpartition(".")
        reader: type[Reader] = getattr(import_module(f"{__package__}.{module}"), name)
        return reader


FORMATS = (
    WFDB := Format("wfdb.WfdbReader", (".hea",)),
    Format("edf.EdfReader", (".edf", ".bdf"), rb"0 {7}[^\n]{176} *\d[\d ]*[^\n]{64}|\xffBIOSEMI"),
    Format("tdms.TdmsReader", (".tdms",), rb"TDSm"),
    Format("mat.MatReader", (".mat",), rb"MATLAB .*MAT-file"),
    Format("acq.AcqReader", (".acq",)),
    Format("lvm.LvmReader", (".lvm",), first_line="LabVIEW Measurement"),
    Format("opensignals.OpenSignalsReader", (), first_line="# OpenSignals"),
    TEXT := Format("csv.reader.CsvReader", (".csv", ".tsv", ".txt")),
)
SUFFIXES = tuple(suffix for known in FORMATS for suffix in known.suffixes)
