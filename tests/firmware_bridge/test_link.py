"""The link against each device, through pyserial and a pty, on the wall clock.

A busy machine may rightly cost a burst its lease, so these tests retry until one runs. They assert what no
load can change; exact timing is held in simulated time by the other files.
"""

import asyncio
import functools
import itertools
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from firmware_bridge import Cause, Edge, EdgeKind, Link, LinkError, ResetCause, Waveform, wire
from simulators.device import DeviceProcess

pytestmark = pytest.mark.realtime

PATIENCE_S = 20
WAVEFORM = Waveform(40, 60, 75)


def in_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), PATIENCE_S))

    return run


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.002)


class Host:
    def __init__(self, device):
        self.device = device
        self.news, self.presses, self.losses = [], [], []
        self._burst_ids = itertools.count()

    async def open(self):
        self.link = await Link.open(
            self.device.port,
            on_edge=self.news.append,
            on_refusal=self.news.append,
            on_emergency_stop=self.presses.append,
            on_lost=self.losses.append,
            bootloader_s=0,
        )
        return self

    async def burst(self, length_s, renew_until):
        """Schedule one, and renew until there is news of it that `renew_until` accepts."""
        burst_id = next(self._burst_ids)
        self.start_s = time.monotonic() + 0.03
        self.link.schedule(burst_id, self.start_s, self.start_s + length_s, WAVEFORM)
        while True:
            self.renewed_s = time.monotonic()
            self.link.renew(self.renewed_s + 0.04)
            news = [item for item in self.news if item.burst_id == burst_id]
            if news and renew_until(news[-1]):
                return news[-1]
            await asyncio.sleep(0.004)

    async def drive(self):
        while not started(await self.burst(1.0, renew_until=lambda news: True)):
            self.link.stop_now()

    def last_pulse(self):
        self.device.sync()
        on, off = self.device.read_edges()[-2:]
        assert (on.on, off.on) == (True, False)
        return on, off

    async def last_stop(self):
        await until(lambda: any(stopped(news) for news in self.news[-2:]))
        return next(filter(stopped, reversed(self.news)))


def started(news):
    return isinstance(news, Edge) and news.kind == EdgeKind.STARTED


def stopped(news):
    return isinstance(news, Edge) and news.kind == EdgeKind.STOPPED


@in_loop
async def test_a_burst_reaches_the_pin_and_its_report_comes_back(device):
    host = await Host(device).open()
    assert len(host.link.round_trips_s) >= 40
    while True:
        end = await host.burst(0.1, renew_until=lambda news: not started(news))
        if stopped(end) and end.cause == Cause.SCHEDULE:
            break
    on, off = host.last_pulse()
    doubt_s = 0.002 + sorted(host.link.round_trips_s)[20]
    assert on.waveform == WAVEFORM
    assert on.host_s == pytest.approx(host.start_s, abs=doubt_s)
    assert off.host_s == pytest.approx(end.host_s, abs=doubt_s)
    assert off.board_s - on.board_s == pytest.approx(on.planned_s, abs=0.001)
    host.link.close()


@pytest.mark.parametrize("cause", [Cause.STOP_NOW, Cause.EMERGENCY_STOP], ids=lambda cause: cause.name)
@in_loop
async def test_a_stop_ends_the_burst_and_is_named_as_its_cause(device, cause):
    host = await Host(device).open()
    while True:
        await host.drive()
        if cause == Cause.STOP_NOW:
            host.link.stop_now()
        else:
            device.set_emergency_stop(True)
            await until(lambda: host.link.emergency_stop)
            device.set_emergency_stop(False)
            await until(lambda: host.presses[-2:] == [True, False] and not host.link.emergency_stop)
        if (await host.last_stop()).cause == cause:
            break
    on, off = host.last_pulse()
    assert off.board_s - on.board_s < on.planned_s
    host.link.close()


@pytest.mark.parametrize(("fault", "message"), [("cut_line", "stopped answering"), ("unplug", "went away")])
@in_loop
async def test_a_broken_line_stops_the_drive_is_reported_once_and_can_be_reopened(device, fault, message):
    host = await Host(device).open()
    await host.drive()
    getattr(device, fault)()
    await until(lambda: host.losses)
    await until(lambda: time.monotonic() > host.renewed_s + 0.06)
    assert host.last_pulse()[1].host_s - host.renewed_s < 0.05
    host.link.stop_now()
    host.link.close()
    await asyncio.sleep(0)
    assert [message in str(error) for error in host.losses] == [True]

    device.cut_line(False)
    device.plug_in()
    await host.open()
    await host.drive()
    host.link.close()


@in_loop
async def test_a_reset_loses_the_link_and_the_next_handshake_outwaits_the_bootloader(device):
    host = await Host(device).open()
    device.reset()
    await until(lambda: host.losses)
    assert "restarted" in str(host.losses[0])
    device.reset(boot_s=0.8)
    device.set_emergency_stop(True)
    await host.open()
    assert host.link.info.reset_cause == ResetCause.EXTERNAL
    assert host.presses == [True]
    host.link.close()


@in_loop
async def test_neither_a_second_host_nor_a_stall_at_either_end_loses_the_link(device):
    host = await Host(device).open()
    with pytest.raises(LinkError, match="in use"):
        await Link.open(device.port)
    os.kill(device.pid, signal.SIGSTOP)
    await asyncio.sleep(0.06)
    os.kill(device.pid, signal.SIGCONT)
    time.sleep(0.4)  # noqa: ASYNC251 (the stall under test)
    await host.drive()
    assert host.losses == []
    host.link.close()


def test_close_works_after_the_loop_has_gone_and_sends_a_stop(device):
    async def arm():
        host = await Host(device).open()
        host.link.schedule(1, time.monotonic() + 1.9, time.monotonic() + 2, WAVEFORM)
        return host.link

    link = asyncio.run(arm())
    link.close()
    listener = os.open(device.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    decoder, reports = wire.Decoder(), []
    while not reports:
        assert select.select([listener], [], [], PATIENCE_S)[0]
        reports = [frame for frame in decoder.feed(os.read(listener, 4096)) if frame.kind == wire.Kind.REPORT]
    os.close(listener)
    assert wire.REPORT.unpack(reports[0].payload)[:3] == (EdgeKind.NEVER_STARTED, Cause.STOP_NOW, 1)


def test_the_stand_in_leaves_nothing_behind_when_its_parent_is_killed():
    script = "from simulators.device import *; d = DeviceProcess(); print(d.pid, d.port, flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        pid, port = parent.stdout.readline().decode().split()
        stand_in = os.pidfd_open(int(pid))
        parent.kill()
    assert select.select([stand_in], [], [], PATIENCE_S)[0]
    os.close(stand_in)
    assert not Path(port).parent.exists()


def test_a_dead_stand_in_does_not_pass_for_a_still_one():
    with DeviceProcess() as device:
        os.kill(device.pid, signal.SIGTERM)
        select.select([device], [], [], PATIENCE_S)
        with pytest.raises(ChildProcessError):
            device.read_edges()


def test_the_bridge_and_the_stand_in_import_no_numpy():
    script = "import sys, simulators.device.server; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
