"""The serial port's own traps, on a bare pty."""

import asyncio
import errno
import fcntl
import os
import select
import struct
import termios
import tty
from contextlib import suppress

import pytest
import serial

from firmware_bridge import Link, LinkError
from firmware_bridge.port import Port
from firmware_bridge.wire import Decoder, Frame, Kind

TIOCGEXCL = 0x80045440


@pytest.fixture
def pty():
    """The device's descriptor, and the path for the host."""
    device_fd, host_fd = os.openpty()
    tty.setraw(host_fd)
    yield device_fd, os.ttyname(host_fd)
    os.close(host_fd)
    with suppress(OSError):
        os.close(device_fd)


def test_a_missing_port_says_where_to_look(tmp_path):
    with pytest.raises(LinkError, match="/dev/serial/by-id"):
        Port(str(tmp_path / "absent"))


def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LinkError, match="not a usable serial port"):
        Port(str(tmp_path / "file"))


@pytest.mark.parametrize(("code", "advice"), [(errno.EACCES, "dialout"), (errno.EBUSY, "in use")])
def test_the_kernels_refusals_say_what_to_do(monkeypatch, code, advice):
    def refuse(*_):  # Root, as in CI, is refused nothing.
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        with pytest.raises(LinkError, match=advice):
            Port("any")


def test_a_port_is_locked_both_ways_until_it_is_closed(pty):
    port = Port(pty[1])
    assert struct.unpack("i", fcntl.ioctl(port.fd, TIOCGEXCL, bytes(4))) == (1,)
    with pytest.raises(LinkError, match="in use"):
        Port(pty[1])
    port.close()
    Port(pty[1]).close()


def test_a_jammed_line_blocks_no_write_and_a_stop_overtakes_the_backlog(pty):
    device_fd, path = pty
    port = Port(path)
    lease = Frame(Kind.LEASE, 1, 1, bytes(4)).encode()
    for _ in range(20_000):
        port.write(lease)
    port.discard_backlog()
    port.write(Frame(Kind.STOP, 1, 2).encode())
    decoder, kinds = Decoder(), []
    while Kind.STOP not in kinds:
        assert select.select([device_fd], [], [], 10)[0]
        kinds += [frame.kind for frame in decoder.feed(os.read(device_fd, 4096))]
    assert len(kinds) * len(lease) < 4200  # Only what the far end had already taken in comes first.
    port.close()


@pytest.mark.parametrize(("writes_in_flight", "flushes"), [(1, 0), (2, 0), (12, 1)])
def test_an_unos_count_of_whole_buffers_is_not_taken_for_a_backlog(
    pty, monkeypatch, writes_in_flight, flushes
):
    port, buffers, flushed = Port(pty[1]), 0, []
    monkeypatch.setattr(serial.Serial, "out_waiting", property(lambda _: 1280 * buffers))  # as cdc-acm counts
    monkeypatch.setattr(termios, "tcflush", lambda *arguments: flushed.append(arguments))
    for waiting in [0] * 50 + list(range(writes_in_flight)):
        buffers = waiting
        port.write(Frame(Kind.LEASE, 1, 1, bytes(4)).encode())
    buffers = writes_in_flight
    port.discard_backlog()
    assert len(flushed) == flushes
    port.close()


def test_after_a_hang_up_there_is_one_kind_of_error(pty):
    device_fd, path = pty
    port = Port(path)
    os.close(device_fd)
    with pytest.raises(LinkError, match="went away"):
        port.read()
    with pytest.raises(LinkError, match="went away"):
        port.write(b"x")
    port.discard_backlog()
    port.close()


def test_no_answer_says_what_to_check_and_frees_the_port(pty):
    with pytest.raises(LinkError, match="firmware is flashed"):
        asyncio.run(Link.open(pty[1], timeout_s=0.05, bootloader_s=0))
    Port(pty[1]).close()


def test_another_protocol_version_says_to_flash(pty):
    device_fd, path = pty
    decoder = Decoder()

    def answer():
        for frame in decoder.feed(os.read(device_fd, 4096)):
            os.write(device_fd, Frame(Kind.WELCOME, frame.session, 0, b"\x02" + bytes(40)).encode())

    async def connect():
        asyncio.get_running_loop().add_reader(device_fd, answer)
        await Link.open(path, bootloader_s=0)

    with pytest.raises(LinkError, match=r"version 2.*flash"):
        asyncio.run(connect())
