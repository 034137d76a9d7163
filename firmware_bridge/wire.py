"""Frames as bytes. docs/protocol.md is the reference; firmware/protocol.h is the other copy."""

from binascii import crc_hqx
from enum import IntEnum
from struct import Struct
from typing import NamedTuple

__all__ = [
    "ACK",
    "BAUD",
    "BURST",
    "HELLO",
    "LEASE",
    "PING",
    "RAMPED_BURST",
    "REPORT",
    "REPORTS_KEPT",
    "VERSION",
    "WELCOME",
    "Decoder",
    "Frame",
    "Kind",
    "Switch",
    "ahead",
    "wrap",
]

VERSION = 1
BAUD = 500_000  # Exact at 16 MHz, and leaves the firmware 320 cycles a byte.
REPORTS_KEPT = 8


class Kind(IntEnum):
    HELLO = 0x01
    PING = 0x02
    BURST = 0x03
    LEASE = 0x04
    STOP = 0x05
    RAMPED_BURST = 0x06
    CAN_RAMP = 0x07
    WELCOME = 0x81
    ACK = 0x82
    REPORT = 0x83


class Switch(IntEnum):
    """Reports about the emergency stop. They share a field with `EdgeKind`."""

    PRESSED = 4
    RELEASED = 5


HELLO = Struct("<B")  # version
PING = Struct("<I")  # reports heard
BURST = Struct("<IIIHHB")  # id, start and stop ticks, start and end decihertz, percent
RAMPED_BURST = Struct("<IIIHHBH")  # the same, and the ramp in ms
LEASE = Struct("<I")  # until ticks
WELCOME = Struct("<BI7HBB")  # version, session, tick Hz, six limits, reset cause, emergency stop
ACK = Struct("<BI")  # reason, ticks
REPORT = Struct("<BBII")  # event, cause, burst id, ticks

_HEADER = Struct("<BII")
_CRC_BYTES = 2
_CRC_START = 0xFFFF
_MAX_STUFFED_BYTES = 2 * (_HEADER.size + 64 + _CRC_BYTES)  # Room for a later version's WELCOME.
_FLAG, _STUFFED_FLAG = b"\x7e", b"\x7d\x5e"
_ESCAPE, _STUFFED_ESCAPE = b"\x7d", b"\x7d\x5d"


def wrap(count: int) -> int:
    """A count as a 32-bit counter shows it."""
    return count & 0xFFFF_FFFF


def ahead(count: int, of: int) -> int:
    """How far one 32-bit counter value lies ahead of another, across rollover. Negative if behind."""
    return wrap(count - of + 2**31) - 2**31


class Frame(NamedTuple):
    kind: int
    session: int
    sequence: int
    payload: bytes = b""

    def encode(self) -> bytes:
        body = _HEADER.pack(self.kind, self.session, self.sequence) + self.payload
        body += crc_hqx(body, _CRC_START).to_bytes(_CRC_BYTES, "big")
        # The leading flag ends whatever truncated frame the receiver was in.
        return _FLAG + body.replace(_ESCAPE, _STUFFED_ESCAPE).replace(_FLAG, _STUFFED_FLAG) + _FLAG


class Decoder:
    """Finds the intact frames in a byte stream, however it is cut up."""

    def __init__(self) -> None:
        self.damaged_frames = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        *pieces, partial = (self._partial + data).split(_FLAG)
        self._partial = partial[: _MAX_STUFFED_BYTES + 1]  # Enough to know later that it was too long.
        frames = []
        for piece in filter(None, pieces):
            if frame := _parse(piece):
                frames.append(frame)
            else:
                self.damaged_frames += 1
        return frames


def _parse(stuffed: bytes) -> Frame | None:
    body = stuffed.replace(_STUFFED_FLAG, _FLAG).replace(_STUFFED_ESCAPE, _ESCAPE)
    if (
        len(stuffed) > _MAX_STUFFED_BYTES
        or len(body) < _HEADER.size + _CRC_BYTES
        or stuffed.count(_ESCAPE) != len(stuffed) - len(body)  # An escape that escapes nothing.
        or crc_hqx(body, _CRC_START) != 0  # A message followed by its own CRC sums to zero.
    ):
        return None
    kind, session, sequence = _HEADER.unpack_from(body)
    return Frame(kind, session, sequence, body[_HEADER.size : -_CRC_BYTES])
