import math
import pickle
import random

import pytest

from firmware_bridge import SampleClock
from firmware_bridge.device_clock import DeviceClock
from firmware_bridge.wire import ahead, wrap

TICK_HZ = 10_000
HOUR_S = 3600


class Device:
    """A counter that drifts, wanders with temperature and rolls over after 3 s, at the end of a USB line."""

    def __init__(self, drift, wander=0.0):
        self.drift, self.wander = drift, wander
        self.rng = random.Random(0)
        self.clock = DeviceClock(TICK_HZ)

    def ticks(self, host_s):
        device_s = host_s * (1 + self.drift) + self.wander * 100 * math.sin(host_s / 100)
        return wrap(math.floor((device_s - 3) * TICK_HZ))

    def ping(self, host_s, stall_s=0.0):
        there_s, back_s = (0.0004 + self.rng.random() * 0.001 for _ in range(2))
        if self.rng.random() < 0.1:
            back_s += self.rng.random() * 0.045
        self.clock.observe(host_s, self.ticks(host_s + there_s), host_s + there_s + back_s + stall_s)

    def error_s(self, host_s):
        return abs(ahead(self.clock.device_ticks(host_s), self.ticks(host_s))) / TICK_HZ


@pytest.mark.parametrize("drift", [0, 50e-6, -0.005, 0.005])
def test_the_device_clock_is_usable_at_once_and_good_after_two_seconds(drift):
    device = Device(drift)
    for step in range(40):
        device.ping(step * 0.005)
    assert device.error_s(0.24) < 0.001  # A lease's reach.
    for step in range(4, 400):
        device.ping(host_s := step * 0.05)
        if host_s > 2:
            assert device.error_s(host_s + 1) < 0.001  # A burst's.
    assert device.clock.drift_ppm == pytest.approx(drift * 1e6, abs=60)
    assert device.clock.host_s(device.ticks(20)) == pytest.approx(20, abs=0.0005)


def test_a_spell_of_slow_answers_does_not_move_the_device_clock():
    device = Device(0.005)
    for step in range(400):
        device.ping(host_s := step * 0.05, stall_s=0.03 if 10 < host_s < 13 else 0)
        if host_s > 5:
            assert device.error_s(host_s + 0.5) < 0.001


def test_the_device_clock_follows_a_wandering_resonator_for_8_hours_in_flat_memory():
    device = Device(0.005, wander=200e-6)
    sizes = []
    for step in range(8 * HOUR_S * 2):  # A tenth of the real ping rate, which only makes wander harder.
        device.ping(host_s := step * 0.5)
        if step % 1000 == 999:
            sizes.append(len(pickle.dumps(device.clock)))
            assert device.error_s(host_s + 1) < 0.003
    assert max(sizes) < 1.2 * sizes[0]


@pytest.mark.parametrize("host_s", [math.nan, math.inf, 1.7e9, 2**32 / TICK_HZ])
def test_a_time_from_another_clock_is_an_error_and_not_an_alias(host_s):
    device = Device(0)
    device.ping(0)
    with pytest.raises(ValueError, match="monotonic"):
        device.clock.device_ticks(host_s)


class Daq:
    """1 kHz, read in blocks, each seen a little late and now and then very late."""

    def __init__(self, drift=0.0):
        self.rate_hz = 1000 * (1 + drift)
        self.rng = random.Random(0)
        self.clock = SampleClock(1000)
        self.count = 0

    def due_s(self, index):
        return 5000 + index / self.rate_hz

    def run(self, duration_s, backlog_s=0.0, block=10):
        for _ in range(round(duration_s * 1000 / block)):
            self.count += block
            late_s = self.rng.expovariate(1 / 0.0005) + (0.045 if self.rng.random() < 0.02 else 0)
            self.clock.observe(self.count, self.due_s(self.count - 1) + late_s + backlog_s)

    @property
    def error_s(self):
        return self.clock.due_host_s(self.count) - self.due_s(self.count)


@pytest.mark.parametrize("drift", [-150e-6, -50e-6, 0, 50e-6, 150e-6])
def test_the_sample_clock_tracks_a_drifting_daq(drift):
    daq = Daq(drift)
    for _ in range(200):
        daq.run(1)
        assert abs(daq.error_s) < 0.0005
    assert daq.clock.drift_ppm == pytest.approx(drift * 1e6, abs=10)
    assert daq.clock.sample_index(daq.clock.due_host_s(123.5)) == pytest.approx(123.5)


def test_the_sample_clock_holds_for_8_hours_in_flat_memory():
    daq = Daq(-50e-6)
    sizes = []
    for _ in range(48):
        daq.run(HOUR_S / 6, block=100)
        assert abs(daq.error_s) < 0.001
        sizes.append(len(pickle.dumps(daq.clock)))
    assert max(sizes) < 1.2 * sizes[0]


@pytest.mark.parametrize("drift", [-50e-6, 50e-6])
@pytest.mark.parametrize("backlog_s", [0.01, 0.04, 5.0])
def test_five_minutes_of_backlog_never_pass_for_fresh(drift, backlog_s):
    daq = Daq(drift)
    daq.run(70)
    daq.run(300, backlog_s)
    assert abs(daq.error_s) < 0.002
    daq.run(5)
    assert abs(daq.error_s) < 0.0005


def test_a_stall_does_not_refresh_the_last_sample():
    daq = Daq()
    daq.run(5)
    for step in range(1, 6000):
        daq.clock.observe(daq.count, daq.due_s(daq.count) + step * 0.01)
    assert abs(daq.error_s) < 0.0005


def test_a_slowly_growing_backlog_shows_as_age():
    daq = Daq()
    daq.run(5)
    for step in range(1000):
        daq.run(0.01, backlog_s=step * 0.0001)
    assert abs(daq.error_s) < 0.001


def test_a_start_in_backlog_is_corrected_by_the_first_prompt_block_and_spoils_no_rate():
    daq = Daq()
    daq.run(1, backlog_s=0.5)
    daq.run(0.2)
    assert abs(daq.error_s) < 0.0005
    daq.run(35)
    assert abs(daq.clock.drift_ppm) < 10


def test_the_sample_clock_will_not_guess_before_a_sample():
    clock = SampleClock(1000)
    clock.observe(0, 1.0)
    with pytest.raises(RuntimeError, match="not observed"):
        clock.due_host_s(0)
