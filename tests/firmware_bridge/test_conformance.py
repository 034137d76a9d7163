"""What any vibrator must do. Each test runs on the Python model and on the firmware, and watches the pin."""

import pytest

from firmware_bridge import Cause, DeviceInfo, EdgeKind, Reason, ResetCause, Waveform, wire
from firmware_bridge.handshake import hello
from firmware_bridge.wire import Frame, Kind, Switch
from tests.firmware_bridge.bench import EDGE_S, ROLLOVER_S, STOP_S, Bench, near, ticks

STARTED = (EdgeKind.STARTED, Cause.SCHEDULE, 1)
PRESSED = (Switch.PRESSED, Cause.EMERGENCY_STOP, 0)
RELEASED = (Switch.RELEASED, Cause.EMERGENCY_STOP, 0)


def test_the_handshake_tells_the_limits(bench):
    assert bench.welcome.info == DeviceInfo(1, 10_000, 0.045, 1.2, 0.15, 2.0, 20, 120, ResetCause.POWER_ON)
    assert not bench.welcome.emergency_stop


def test_it_boots_off_and_obeys_nothing_before_a_handshake(board):
    bench = Bench(board)
    assert bench.burst(0.03, 0.1) == Reason.NO_SESSION
    bench.renew_until(0.15)
    assert bench.pulses == []


def test_a_burst_runs_from_start_to_stop_and_both_edges_are_reported(bench):
    assert bench.burst(0.1, 0.4, burst_id=0x7E7D7E7D, hz=(30, 90), percent=60) == Reason.ACCEPTED
    bench.renew_until(0.5)
    assert bench.pulses == [(near(0.1), near(0.4))]
    assert bench.edges[0][2:] == (Waveform(30, 90, 60), 0.3)
    assert [wire.REPORT.unpack(frame.payload) for frame in bench.heard if frame.kind == Kind.REPORT] == [
        (EdgeKind.STARTED, Cause.SCHEDULE, 0x7E7D7E7D, ticks(0.1)),
        (EdgeKind.STOPPED, Cause.SCHEDULE, 0x7E7D7E7D, ticks(0.4)),
    ]


@pytest.mark.parametrize("lease_s", [None, 0.03, 0.04])
def test_a_burst_without_a_lease_at_its_start_never_starts(bench, lease_s):
    bench.burst(0.04, 0.4)
    if lease_s:
        assert bench.lease(lease_s) == Reason.ACCEPTED
    bench.run_until(0.041)
    bench.renew_until(0.2)
    assert bench.pulses == []
    assert bench.reports == [(EdgeKind.NEVER_STARTED, Cause.LEASE, 1)]


def test_a_lapsed_burst_stops_and_never_resumes(bench):
    until_s = bench.driving()
    bench.run_until(until_s + 0.001)
    bench.renew_until(0.5)
    assert [off_s for _, off_s in bench.pulses] == [near(until_s)]
    assert bench.reports == [STARTED, (EdgeKind.STOPPED, Cause.LEASE, 1)]


def test_the_longest_lease_ends_within_50_ms_of_the_last_frame(bench):
    bench.driving()
    assert bench.lease(bench.now_s + 0.047) == Reason.TOO_FAR_AHEAD
    last_s = bench.now_s
    assert bench.lease(last_s + 0.0449) == Reason.ACCEPTED
    bench.wait(0.1)
    assert 0.044 < bench.pulses[0][1] - last_s < 0.05


def test_a_late_or_repeated_lease_extends_nothing(bench):
    bench.driving()
    until_s = bench.now_s + 0.04
    lease = bench.lease_frame(until_s)
    bench.wait(0.02)
    assert bench.send(lease) == Reason.ACCEPTED
    assert bench.send(lease) == Reason.OUT_OF_ORDER
    assert bench.lease(bench.now_s - 0.001) == Reason.LATE
    bench.wait(0.1)
    assert bench.pulses[0][1] == near(until_s)


@pytest.mark.parametrize(
    ("burst", "reason"),
    [
        ({"start_s": 0.011, "stop_s": 0.2}, Reason.LATE),
        ({"start_s": 2.02, "stop_s": 2.1}, Reason.TOO_FAR_AHEAD),
        ({"stop_s": 0.05}, Reason.BAD_DURATION),
        ({"stop_s": 0.04}, Reason.BAD_DURATION),
        ({"stop_s": 1.2501}, Reason.BAD_DURATION),
        ({"hz": (19.9, 50)}, Reason.BAD_WAVEFORM),
        ({"hz": (50, 120.1)}, Reason.BAD_WAVEFORM),
        ({"percent": 0}, Reason.BAD_WAVEFORM),
        ({"percent": 101}, Reason.BAD_WAVEFORM),
    ],
)
def test_a_burst_outside_the_limits_is_refused(bench, burst, reason):
    assert bench.burst(**{"start_s": 0.05, "stop_s": 0.2, **burst}) == reason
    bench.renew_until(0.1)
    assert bench.pulses == []


def test_the_longest_burst_and_the_shortest_rest_are_allowed_and_no_more(bench):
    bench.burst(0.05, 1.25, hz=(20, 120), percent=1)
    bench.renew_until(1.26)
    assert bench.burst(1.3999, 1.45) == Reason.REST_TOO_SHORT
    assert bench.burst(1.4, 1.45) == Reason.ACCEPTED
    bench.renew_until(1.5)
    assert bench.pulses == [(near(0.05), near(1.25)), (near(1.4), near(1.45))]


def test_neither_a_stop_nor_a_new_session_shortens_the_rest(bench):
    bench.driving()
    bench.stop()
    bench.greeted(nonce=2)
    assert bench.burst(bench.now_s + 0.1, bench.now_s + 0.2) == Reason.REST_TOO_SHORT


def test_a_second_burst_cannot_replace_or_prolong_the_first(bench):
    bench.burst(0.05, 0.1)
    assert bench.burst(0.03, 0.5) == Reason.BUSY
    bench.renew_until(0.07)
    assert bench.burst(0.09, 0.5) == Reason.BUSY
    bench.renew_until(0.2)
    assert bench.pulses == [(near(0.05), near(0.1))]


@pytest.mark.parametrize("debris", [b"", b"\x7e\x03\x01\x02", b"\x7e\x03\x7d"], ids=["", "cut", "escape"])
@pytest.mark.parametrize("sender", ["this session", "stale sequence", "no session"])
def test_a_stop_acts_at_once_from_anyone_even_after_a_truncated_frame(bench, debris, sender):
    bench.driving()
    bench.send(debris)
    sent_s = bench.now_s
    session = 0 if sender == "no session" else bench.session
    assert bench.send(Frame(Kind.STOP, session, 0 if sender == "stale sequence" else 99).encode()) is not None
    assert -EDGE_S < bench.pulses[0][1] - sent_s < STOP_S
    assert bench.reports == [STARTED, (EdgeKind.STOPPED, Cause.STOP_NOW, 1)]


def test_a_stop_voids_the_lease(bench):
    bench.lease(0.05)
    bench.stop()
    assert bench.burst(0.03, 0.1) == Reason.ACCEPTED
    bench.run_until(0.1)
    assert bench.pulses == []


@pytest.mark.parametrize("delivered_before", [True, False], ids=["repeated", "delayed"])
def test_a_burst_frame_from_before_a_stop_never_rearms(bench, delivered_before):
    burst = bench.burst_frame(0.05, 0.3)
    if delivered_before:
        bench.send(burst)
    bench.stop()
    bench.send(hello(0xC0FFEE))
    assert bench.send(burst) == Reason.OUT_OF_ORDER
    bench.renew_until(0.1)
    assert bench.pulses == []
    assert bench.reports == [(EdgeKind.NEVER_STARTED, Cause.STOP_NOW, 1)] * delivered_before


def test_a_new_session_stops_the_drive_and_voids_the_old_one_even_if_replayed_whole(bench):
    bench.driving()
    old = bench.burst_frame(0.3, 0.4) + bench.lease_frame(0.32)
    greeted_s = bench.now_s
    bench.greeted(nonce=2)
    bench.run_until(0.28)
    assert bench.send(old) == Reason.NO_SESSION
    bench.send(hello(0xC0FFEE))
    assert bench.send(old) == Reason.NO_SESSION
    bench.run_until(0.4)
    assert [off_s for _, off_s in bench.pulses] == [near(greeted_s, STOP_S)]


def test_another_version_is_told_this_one_and_gets_no_session(bench):
    bench.send(Frame(Kind.HELLO, 7, 0, b"\x02").encode())
    assert wire.WELCOME.unpack(bench.heard[-1].payload)[:2] == (wire.VERSION, 0)
    assert bench.burst(0.05, 0.1) == Reason.NO_SESSION


@pytest.mark.parametrize(("kind", "size"), [(Kind.BURST, 16), (Kind.LEASE, 5), (Kind.PING, 0), (0x55, 4)])
def test_a_malformed_command_is_refused(bench, kind, size):
    assert bench.send(bench.frame(kind, bytes(size))) == Reason.MALFORMED


def test_it_does_not_answer_its_own_echo(bench):
    assert bench.send(bench.frame(Kind.ACK, bytes(wire.ACK.size))) is None


def test_the_emergency_stop_cuts_the_drive_and_refuses_until_steadily_released(bench):
    bench.driving()
    pressed_s = bench.now_s
    for _bounce in range(3):
        bench.board.set_emergency_stop(True)
        bench.wait(0.01)
        bench.board.set_emergency_stop(False)
        bench.wait(0.04)
        assert bench.burst(0.5, 0.6) == bench.lease(bench.now_s + 0.03) == Reason.EMERGENCY_STOP
    bench.renew_until(0.4)
    assert [off_s for _, off_s in bench.pulses] == [near(pressed_s, 0.0002)]
    assert bench.reports == [STARTED, (EdgeKind.STOPPED, Cause.EMERGENCY_STOP, 1), PRESSED, RELEASED]
    assert bench.burst(0.5, 0.6) == Reason.ACCEPTED


def test_a_brief_emergency_stop_cancels_a_waiting_burst(bench):
    bench.burst(0.2, 0.3)
    bench.board.set_emergency_stop(True)
    bench.wait(0.0003)
    bench.board.set_emergency_stop(False)
    bench.renew_until(0.3)
    assert bench.pulses == []
    assert bench.reports == [(EdgeKind.NEVER_STARTED, Cause.EMERGENCY_STOP, 1), PRESSED, RELEASED]


def test_a_loop_broken_since_boot_shows_in_the_handshake(board):
    board.set_emergency_stop(True)
    assert Bench(board).greeted().welcome.emergency_stop


def test_a_reset_drops_the_drive_and_the_session(bench):
    bench.driving()
    reset_s = bench.now_s
    bench.board.reset()
    bench.wait(0.01)
    assert bench.ping() == Reason.NO_SESSION
    assert bench.pulses[0][1] == near(reset_s)
    assert bench.greeted(nonce=2).welcome.info.reset_cause == ResetCause.EXTERNAL


def test_a_ping_fetches_a_report_that_the_host_missed(bench):
    bench.driving()
    bench.stop()
    first, second = bench.reports
    for reports_heard in range(3):
        bench.ping(reports_heard)
    assert bench.reports == [first, second, first, second]


def test_bursts_leases_and_rests_cross_the_counters_rollover(bench):
    bench.run_until(ROLLOVER_S - 0.3)
    assert ticks(bench.now_s) > 2**32 - 4000
    bench.burst(ROLLOVER_S - 0.2, ROLLOVER_S + 0.1)
    bench.renew_until(ROLLOVER_S + 0.11)
    assert bench.burst(ROLLOVER_S - 0.001, ROLLOVER_S + 0.5) == Reason.LATE
    assert bench.pulses == [(near(ROLLOVER_S - 0.2), near(ROLLOVER_S + 0.1))]
    assert wire.ACK.unpack(bench.heard[-1].payload)[1] < 2000


def test_a_lease_and_a_rest_that_span_the_rollover_end_on_time(bench):
    bench.run_until(ROLLOVER_S - 0.08)
    until_s = bench.driving()
    assert bench.now_s < ROLLOVER_S < until_s
    bench.run_until(until_s + 0.01)
    assert bench.pulses[0][1] == near(until_s)
    assert bench.burst(until_s + 0.14, until_s + 0.3) == Reason.REST_TOO_SHORT


def test_sequence_numbers_cross_their_rollover(bench):
    for bench.sequence in (2**31 - 9, 2**32 - 99, 2**32 - 2, 2**32 - 1, 0):
        assert bench.ping() == Reason.ACCEPTED
