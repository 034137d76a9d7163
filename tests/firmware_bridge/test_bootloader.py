"""The firmware behind the bootloaders that stock Arduinos come with."""

import asyncio
import itertools

import pytest

from firmware_bridge import Link, ResetCause, wire
from firmware_bridge.handshake import hello
from firmware_bridge.link import BOOTLOADER_S
from firmware_bridge.session import Lost
from tests.avr import AvrBoard, AvrProcess
from tests.avr.flash import misread
from tests.firmware_bridge.bench import Bench
from tests.firmware_bridge.session_rig import STEP_S, Rig

OPTIBOOT_BAUD = 117_647  # the nearest to 115200 that the chip can make
OPTIBOOT_DEAF_S = 0.37  # while it flashes its LED
PROGRAM_PAGE, GET_SYNC, IN_SYNC = b"\x64", b"\x30\x20", b"\x14\x10"


def reset_arduino(avr_build, bootloader):
    bench = Bench(AvrBoard(avr_build, bootloader=bootloader))
    bench.board.reset()
    return bench


def test_a_greeting_can_make_optiboot_erase_the_firmware(avr_build):
    """Why the host must be silent. It also shows that the emulated board can come to that harm."""
    heard = (misread(hello(nonce), wire.BAUD, OPTIBOOT_BAUD) for nonce in itertools.count(step=7919))
    nonce = 7919 * next(n for n, data in enumerate(heard) if data.startswith(PROGRAM_PAGE))
    bench = reset_arduino(avr_build, "optiboot")
    bench.wait(0.5)
    before = bench.board.flash
    for _ in range(3):
        bench.send(hello(nonce))
        bench.wait(0.1)
    assert bench.board.flash[:128] == b"\xff" * 128 != before[:128]


@pytest.mark.parametrize(
    ("bootloader", "cause"), [("optiboot", ResetCause.UNKNOWN), ("old_nano", ResetCause.EXTERNAL)]
)
def test_left_alone_a_bootloader_starts_the_firmware_well_within_the_silence(avr_build, bootloader, cause):
    bench = reset_arduino(avr_build, bootloader)
    trace = bench.board.trace_pins()
    bench.wait(1.0)
    assert bench.board.in_bootloader
    bench.wait(0.7 * BOOTLOADER_S - 1.0)
    assert bench.greeted().welcome.info.reset_cause is cause
    assert trace == []


def test_optiboot_obeys_nothing_while_it_flashes_its_led(avr_build):
    board = reset_arduino(avr_build, "optiboot").board
    board.run_until(0.1)
    board.receive_at_its_own_rate(GET_SYNC)
    board.run_until(0.01 + OPTIBOOT_DEAF_S)
    assert board.take_bytes() == b""
    board.run_until(0.45)
    assert board.take_bytes() == IN_SYNC


@pytest.mark.parametrize("after_ping_s", [0.002, 0.048])
def test_after_a_reset_in_mid_burst_the_host_is_silent_before_optiboot_obeys(avr_build, after_ping_s):
    rig = Rig(Bench(AvrBoard(avr_build, bootloader="optiboot")).greeted())
    rig.schedule(1, length_s=1.0)
    rig.run(0.1, renewing=True)
    rig.run(rig.session.poll_host_s - rig.now_s + after_ping_s, renewing=True)
    rig.board.reset()
    rig.run(0.7 * OPTIBOOT_DEAF_S, renewing=True)
    heard = rig.board.heard_by_bootloader.getvalue()
    rig.run(0.2, renewing=True)
    rig.session.stop_now(rig.now_s)  # as closing the link does
    rig.run(10 * STEP_S)
    assert any(isinstance(event, Lost) for event in rig.events)
    assert rig.board.heard_by_bootloader.getvalue() == heard


@pytest.mark.realtime
@pytest.mark.usefixtures("avr_build")
@pytest.mark.parametrize("bootloader", ["optiboot", pytest.param("old_nano", marks=pytest.mark.long)])
def test_no_opening_of_the_port_sends_a_bootloader_anything(bootloader):
    async def open_twice(port):
        for _ in range(2):
            link = await Link.open(port)
            assert link.info.reset_cause != ResetCause.POWER_ON  # so the opening did reset it
            link.close()
            await asyncio.sleep(0.1)  # the last stop is on the line before the next reset

    with AvrProcess(bootloader=bootloader) as arduino:
        arduino.outrank(1)
        asyncio.run(open_twice(arduino.port))
        assert arduino.heard_by_bootloader() == b""
