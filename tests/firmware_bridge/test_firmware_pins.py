"""What only the real firmware has: the H-bridge's pins and the watchdog."""

import random

import numpy as np
import pytest

from firmware_bridge import Reason, ResetCause
from firmware_bridge.wire import Kind
from tests.avr import Pin
from tests.firmware_bridge.bench import Bench, near
from tests.firmware_bridge.faults import FAULTS, time_to_off_s


@pytest.fixture
def board(avr_board):
    return avr_board


def coil(trace, start_s, stop_s, step_s=0.0005):
    """Mid-times and the mean voltage across the coil in each step, as a fraction of the supply."""
    times_s, pins = np.array(trace).T
    pins = pins.astype(int)
    level = (pins & Pin.IN1 > 0).astype(int) - (pins & Pin.IN2 > 0)
    integral = np.concatenate([[0], np.cumsum(level[:-1] * np.diff(times_s))])
    bounds_s = np.arange(start_s, stop_s, step_s)
    return bounds_s[:-1] + step_s / 2, np.diff(np.interp(bounds_s, times_s, integral)) / step_s


def test_no_output_rises_at_boot_or_for_a_lease_alone(board):
    trace = board.trace_pins()
    Bench(board).greeted().renew_until(0.3)
    assert trace == []


@pytest.mark.parametrize(
    ("start_hz", "end_hz", "percent"),
    [(50, 50, 100), (20, 20, 50), (120, 120, 100), (47.5, 47.5, 10), (20, 120, 80), (120, 20, 80)],
)
def test_the_coil_gets_the_sine_that_was_asked_for(bench, start_hz, end_hz, percent):
    trace = bench.board.trace_pins()
    bench.burst(0.05, 0.35, hz=(start_hz, end_hz), percent=percent)
    bench.renew_until(0.36)
    times_s, voltage = coil(trace, 0.05, 0.35)
    elapsed_s = times_s - bench.pulses[0][0]
    turns = start_hz * elapsed_s + (end_hz - start_hz) * elapsed_s**2 / (2 * 0.3)
    basis = np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
    fit = np.linalg.lstsq(basis, voltage)[0]
    assert np.hypot(*fit) == pytest.approx(percent / 100, rel=0.03)
    assert abs(np.arctan2(fit[1], fit[0])) < 0.15
    assert np.std(voltage - basis @ fit) < 0.05 * percent / 100


@pytest.mark.parametrize(("percent", "ramp_ms"), [(100, 20), (40, 100), (80, 1000), (100, 1), (100, 0)])
def test_the_amplitude_rises_linearly_over_the_ramp_and_ends_abruptly(bench, percent, ramp_ms):
    trace = bench.board.trace_pins()
    bench.burst(0.05, 0.255, percent=percent, ramp_ms=ramp_ms)  # it ends at the sine's crest
    bench.renew_until(0.26)
    times_s, voltage = coil(trace, 0.05, 0.2551)
    elapsed_s = times_s - bench.pulses[0][0]
    envelope = percent / 100 * np.clip(elapsed_s / max(ramp_ms / 1000, 1e-9), 0, 1)
    expected = envelope * np.sin(2 * np.pi * 50 * elapsed_s)
    assert np.abs(voltage - expected).max() < 0.1 * envelope.max()
    assert trace[-1] == (near(0.255), Pin.BRAKE)


def test_a_plain_burst_does_not_inherit_the_ramp_before_it(bench):
    bench.burst(0.5, 0.6, ramp_ms=500)
    bench.stop()
    trace = bench.board.trace_pins()
    bench.burst(0.05, 0.1)
    bench.renew_until(0.11)
    assert coil(trace, 0.05, 0.06)[1].max() > 0.95


@pytest.mark.parametrize("ending", ["schedule", "stop", "lease", "emergency stop"])
def test_every_ending_brakes_for_100_ms_and_the_legs_switch_only_under_drive(bench, ending):
    trace = bench.board.trace_pins()
    bench.burst(0.05, 0.155 if ending == "schedule" else 1.0)
    bench.renew_until(0.145)
    if ending == "stop":
        bench.stop()
    bench.board.set_emergency_stop(ending == "emergency stop")
    bench.run_until(0.4)
    off_s = bench.pulses[0][1]
    assert trace[-2:] == [(off_s, Pin.BRAKE), (near(off_s + 0.1), 0)]
    assert all(pins & Pin.DRIVE and not pins & Pin.BRAKE for _, pins in trace[:-2])


def test_the_watchdog_ends_a_burst_when_the_clock_dies_and_says_so(bench):
    bench.driving()
    trace = bench.board.trace_pins()
    hung_s = bench.now_s
    bench.board.kill_clock()
    for _ in range(20):  # Traffic must not feed the watchdog.
        bench.ping()
    assert 0.01 < bench.pulses[0][1] - hung_s < 0.02
    assert trace[-1][1] == 0
    assert bench.ping() == Reason.NO_SESSION
    assert bench.greeted(nonce=2).welcome.info.reset_cause & ResetCause.WATCHDOG
    bench.wait(0.2)
    assert bench.ping() == Reason.ACCEPTED  # It is not caught in a loop of resets.


def test_a_flood_at_the_full_baud_rate_does_not_hold_up_an_edge(bench):
    bench.burst(0.03, 0.05)
    bench.lease(0.055)
    bench.send(b"".join(bench.frame(Kind.PING, bytes(4)) for _ in range(200)))
    assert bench.pulses == [(near(0.03, 0.001), near(0.05, 0.001))]
    bench.wait(0.05)
    assert bench.ping() == Reason.ACCEPTED


@pytest.mark.parametrize("fault", FAULTS)
def test_the_drive_is_off_within_50_ms_of_a_fault_at_any_moment(bench, fault):
    rng = random.Random(0)
    assert max(time_to_off_s(bench, fault, rng) for _ in range(8)) < 0.05
