import asyncio
import math
import os
import signal
import struct

import pytest

from dtvd.daemon import realtime
from dtvd.daemon.sources.acquisition import Acquisition
from dtvd.daemon.sources.interface import SourceError, SourceFault
from dtvd.daemon.sources.urgency import Urgency
from tests.daemon.stalls import StallProbe


class Unplugged:
    """Gives one piece of news for each opening."""

    def open(self):
        raise SourceError(SourceFault.UNPLUGGED, "unplugged")

    def close(self):
        pass


def test_the_cores_are_kept_awake_only_while_a_burst_is_urgent(tmp_path, monkeypatch):
    (device := tmp_path / "cpu_dma_latency").touch()
    monkeypatch.setattr(realtime, "CPU_LATENCY_DEVICE", device)
    monkeypatch.setattr("dtvd.daemon.sources.streaming.RETRY_S", 0.001)
    urgent_from_host_s = iter([math.inf, 0, 0, math.inf, math.inf])

    async def acquire():
        done = asyncio.Event()
        acquisition = Acquisition(
            Unplugged(),
            *[lambda *_: acquisition.handled == 4 and done.set()] * 3,
            lambda: Urgency(True, next(urgent_from_host_s, math.inf)),
        )
        await done.wait()
        acquisition.close()

    asyncio.run(acquire())
    assert struct.unpack("2i", device.read_bytes()) == (0, 2_000_000_000)


def test_a_system_without_latency_requests_is_no_error(tmp_path, monkeypatch):
    monkeypatch.setattr(realtime, "CPU_LATENCY_DEVICE", tmp_path / "absent")
    request = realtime.CpuLatencyRequest()
    request.keep_awake(True)
    request.close()
    assert not request.available


@pytest.mark.realtime
def test_the_tests_own_probe_sees_a_stall_and_reports_it_once():
    probe = StallProbe()
    os.kill(probe.pids[0], signal.SIGSTOP)
    os.waitpid(probe.pids[0], os.WUNTRACED)
    asyncio.run(asyncio.sleep(0.2))  # the stall under test
    os.kill(probe.pids[0], signal.SIGCONT)
    stall_s = max(probe.take_stalls_s())
    assert stall_s >= 0.2
    assert stall_s not in probe.take_stalls_s()
    probe.close()
