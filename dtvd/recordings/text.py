"""The start of a text file, in whichever encoding it was saved."""

import codecs
import re
from pathlib import Path

from dtvd.file_errors import BadInput

__all__ = ["is_binary", "read_head"]

_HEAD_BYTES = 1 << 17  # room for any preamble and a fair sample of rows
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def read_head(path: Path, limit_bytes: int = _HEAD_BYTES) -> tuple[str, list[str]]:
    """The encoding, and the whole lines within the limit."""
    with path.open("rb") as file:
        head = file.read(limit_bytes)
    if is_binary(head):
        raise BadInput("is binary, in a format that dtvd does not know; export it as EDF or text")
    encoding = _find_encoding(head)
    text = head.decode(encoding, errors="replace")
    lines = re.split(r"\r\n|\r|\n", text) if text else []
    return encoding, lines[:-1] if len(head) == limit_bytes else lines


def is_binary(head: bytes) -> bool:
    """A stray control character is only damage, and is reported with its line."""
    text = head.decode(_find_encoding(head), errors="replace")
    return 100 * len(_CONTROL.findall(text.rstrip("\0") or text)) > len(text)


def _find_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero for every other byte.
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.01 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # numbers read the same in every code page; at worst a name shows wrongly
    return "utf-8"
