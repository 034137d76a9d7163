"""The firmware on an emulated chip, as a `simulators.device.Board`."""

import ctypes
import io
from contextlib import suppress
from ctypes import c_bool, c_char_p, c_size_t, c_uint8, c_uint16, c_uint32, c_uint64, c_void_p
from enum import IntFlag

from firmware_bridge import Reason, Waveform, wire
from firmware_bridge.wire import Kind
from simulators.device import PinEdge
from tests.avr.flash import BOOTLOADERS, FLASH_BYTES, flash_image, misread

CPU_HZ = 16_000_000
_TICK_HZ = 10_000
_TIMSK2 = 0x70

# Pacing. An edge's time is exact whenever it is computed; these only bound how late the world hears of it.
_TALKING_STEP_S = 0.0002
_QUIET_STEP_S = 0.002
_ANSWER_S = 0.0006  # From a command's first byte to its answer's.

_SIGNATURES = {
    "chip_new": (c_void_p, [c_char_p, c_uint32, c_uint32]),
    "chip_in_bootloader": (c_bool, [c_void_p]),
    "chip_flash": (c_void_p, [c_void_p]),
    "chip_baud": (c_uint32, [c_void_p]),
    "chip_run_until": (c_bool, [c_void_p, c_uint64]),
    "chip_reset": (None, [c_void_p]),
    "chip_receive": (None, [c_void_p, c_char_p, c_size_t]),
    "chip_take_bytes": (c_size_t, [c_void_p, c_void_p, c_size_t]),
    "chip_take_changes": (c_size_t, [c_void_p, c_void_p, c_size_t]),
    "chip_watch": (None, [c_void_p, c_uint8]),
    "chip_open_loop": (None, [c_void_p, c_bool]),
    "chip_poke": (None, [c_void_p, c_uint16, c_uint8]),
}


class Pin(IntFlag):
    IN1 = 1 << 1
    IN2 = 1 << 2
    BRAKE = 1 << 4
    DRIVE = 1 << 7


class AvrBoard:
    def __init__(self, folder, firmware=None, bootloader=None):
        """`firmware` is a hex file in place of the one built in `folder`. `bootloader` is one's name."""
        self._lib = ctypes.CDLL(str(folder / "harness.so"))
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(self._lib, name)
            function.restype, function.argtypes = result, arguments
        image = flash_image(firmware or folder / "vibrator.hex", bootloader and BOOTLOADERS[bootloader])
        self._chip = self._lib.chip_new(*image, CPU_HZ)
        self.heard_by_bootloader = io.BytesIO()
        self._lib.chip_watch(self._chip, Pin.DRIVE)
        self._buffer = ctypes.create_string_buffer(4096)
        self._now_s = self._talking_until_s = 0.0
        self._driving = False
        self._trace = None
        self._tap = _Tap()
        self._bytes = b""
        self._edges = []

    def run_until(self, board_s):
        self._now_s = board_s
        if not self._lib.chip_run_until(self._chip, round(board_s * CPU_HZ)):
            raise RuntimeError("the firmware crashed")
        if said := self._take(self._lib.chip_take_bytes):
            self._bytes += said
            self._tap.from_device(said)
            self._talking_until_s = max(self._talking_until_s, board_s + _TALKING_STEP_S)
        self._collect_pins()

    def next_wake_s(self):
        return self._now_s + (_TALKING_STEP_S if self._now_s < self._talking_until_s else _QUIET_STEP_S)

    @property
    def in_bootloader(self):
        return self._lib.chip_in_bootloader(self._chip)

    @property
    def flash(self):
        return ctypes.string_at(self._lib.chip_flash(self._chip), FLASH_BYTES)

    def receive(self, data):
        if self.in_bootloader:
            self.heard_by_bootloader.write(data)
            data = misread(data, wire.BAUD, self._lib.chip_baud(self._chip))
        self.receive_at_its_own_rate(data)

    def receive_at_its_own_rate(self, data):
        self._lib.chip_receive(self._chip, data, len(data))
        self._tap.from_host(data)
        self._talking_until_s = self._now_s + _ANSWER_S

    def take_bytes(self):
        data, self._bytes = self._bytes, b""
        return data

    def take_edges(self):
        edges, self._edges = self._edges, []
        return edges

    def set_emergency_stop(self, pressed):
        self._lib.chip_open_loop(self._chip, pressed)

    def reset(self):
        self._lib.chip_reset(self._chip)
        self._collect_pins()

    def trace_pins(self):
        """A list that from now on gains (board_s, pins) whenever any output changes."""
        self._lib.chip_watch(self._chip, sum(Pin))
        self._trace = []
        return self._trace

    def kill_clock(self):
        """Mask the tick interrupt, as a stray write might. No deadline is checked after that."""
        self._lib.chip_poke(self._chip, _TIMSK2, 0)

    def _collect_pins(self):
        for change in memoryview(self._take(self._lib.chip_take_changes)).cast("Q"):
            board_s, pins = (change >> 8) / CPU_HZ, change & 0xFF
            if self._trace is not None:
                self._trace.append((board_s, pins))
            if bool(pins & Pin.DRIVE.value) != self._driving:
                self._driving = not self._driving
                self._edges.append(PinEdge(board_s, self._driving, *self._tap.accepted))

    def _take(self, function):
        data = b""
        while size := function(self._chip, self._buffer, len(self._buffer)):
            data += ctypes.string_at(self._buffer, size)
        return data


class _Tap:
    """Listens on the line for the burst last accepted, since one edge of a pin shows no waveform."""

    def __init__(self):
        self.accepted = (Waveform(), 0.0)
        self._host, self._device = wire.Decoder(), wire.Decoder()
        self._offered = {}

    def from_host(self, data):
        for frame in self._host.feed(data):
            layout = {Kind.BURST: wire.BURST, Kind.RAMPED_BURST: wire.RAMPED_BURST}.get(frame.kind)
            if layout and len(frame.payload) == layout.size:
                _, start_ticks, stop_ticks, start_decihz, end_decihz, *strength = layout.unpack(frame.payload)
                with suppress(ValueError):
                    waveform = Waveform(start_decihz / 10, end_decihz / 10, *strength)
                    planned_s = wire.ahead(stop_ticks, start_ticks) / _TICK_HZ
                    self._offered[frame.session, frame.sequence] = (waveform, planned_s)

    def from_device(self, data):
        for frame in self._device.feed(data):
            offer = frame.kind == Kind.ACK and self._offered.pop((frame.session, frame.sequence), None)
            if offer and frame.payload[0] == Reason.ACCEPTED:
                self.accepted = offer
