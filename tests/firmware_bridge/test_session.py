"""The host's session against each device, in simulated time, over a line that can lose things."""

import random

import pytest

from firmware_bridge import Cause, Edge, EdgeKind, Reason, Refusal, Waveform
from firmware_bridge.session import EmergencyStop, Lost
from firmware_bridge.wire import Kind
from tests.firmware_bridge.bench import near
from tests.firmware_bridge.session_rig import Rig


@pytest.fixture
def rig(bench):
    return Rig(bench)


def test_edges_land_within_1_ms_of_host_time_across_drift_and_rollover(rig):
    planned = []
    for burst_id in range(3):
        planned += rig.schedule(burst_id, lead_s=0.2)
        rig.run(0.55, renewing=True)
    assert rig.edges == [near(host_s, 0.001) for host_s in planned]
    assert [event.host_s for event in rig.events] == [near(host_s, 0.001) for host_s in rig.edges]


def test_a_stop_is_repeated_until_it_is_answered_and_no_longer(rig):
    rig.schedule(1)
    rig.run(0.1, renewing=True)
    rig.lose_next(Kind.STOP, 3)
    stopped_s = rig.now_s
    rig.session.stop_now(stopped_s)
    rig.run(0.1)
    assert 0.015 <= rig.edges[1] - stopped_s + 0.0001 < 0.019
    assert sum(frame.kind == Kind.STOP for frame in rig.sent) == 4


def test_a_repeated_stop_does_not_cancel_the_burst_scheduled_after_it(rig):
    rig.lose_next(Kind.ACK, 2)
    rig.session.stop_now(rig.now_s)
    planned = rig.schedule(1)
    rig.run(0.4, renewing=True)
    assert rig.edges == [near(host_s, 0.001) for host_s in planned]


def test_a_stop_cancels_a_burst_that_has_not_left_the_host(rig):
    rig.session.stop_now(rig.now_s)
    rig.schedule(1)
    rig.session.stop_now(rig.now_s)
    rig.run(0.1, renewing=True)
    assert rig.edges == []
    assert rig.story == [(1, EdgeKind.NEVER_STARTED, Cause.STOP_NOW)]


def test_refusals_name_the_burst_and_the_reason(rig):
    rig.schedule(7, lead_s=-0.01)
    rig.session.renew(rig.now_s + 0.1, rig.now_s)
    rig.run(0.01)
    assert rig.events == [Refusal(7, Reason.LATE), Refusal(None, Reason.TOO_FAR_AHEAD)]


@pytest.mark.parametrize("lost", [Kind.BURST, Kind.ACK])
def test_a_burst_in_doubt_is_stopped_and_reported(rig, lost):
    rig.run(0.01)
    rig.lose_next(lost)
    rig.schedule(1)
    rig.run(0.1, renewing=True)
    assert rig.edges == []
    assert rig.events[0] == Refusal(1, Reason.UNACKNOWLEDGED)


def test_lost_reports_arrive_later_once_and_in_order(rig):
    rig.lose_next(Kind.REPORT, 2)
    rig.schedule(1)
    rig.run(0.06, renewing=True)
    rig.board.set_emergency_stop(True)
    rig.run(0.3)
    assert rig.story == [
        (1, EdgeKind.STARTED, Cause.SCHEDULE),
        (1, EdgeKind.STOPPED, Cause.EMERGENCY_STOP),
        EmergencyStop(True),
    ]
    assert rig.events[0].host_s == near(rig.edges[0], 0.001)


def test_reports_lost_beyond_recall_lose_the_link(rig):
    rig.lose_next(Kind.REPORT, 8)
    for burst_id in range(9):
        rig.schedule(burst_id, lead_s=0.002)
        rig.run(0.004)
    rig.run(0.01)
    assert any(isinstance(event, Lost) for event in rig.events)


def test_on_a_bad_line_the_drive_stays_inside_the_plan_and_every_edge_is_reported(rig):
    rng = random.Random(0)
    rig.loses = lambda frame: rng.random() < 0.1
    plans = []
    for burst_id in range(8):
        plans.append(rig.schedule(burst_id, length_s=0.1))
        rig.run(0.3, renewing=True)
    rig.run(0.3)
    pulses = list(zip(rig.edges[::2], rig.edges[1::2], strict=True))
    assert len(pulses) >= 4
    assert all(any(a - 0.001 < on < off < b + 0.001 for a, b in plans) for on, off in pulses)
    made = [e.host_s for e in rig.events if isinstance(e, Edge) and e.kind != EdgeKind.NEVER_STARTED]
    assert made == [near(host_s, 0.001) for host_s in rig.edges]


def test_silence_loses_the_link_after_a_third_of_a_second(rig):
    rig.loses = lambda frame: True
    rig.run(0.25)
    assert rig.events == []
    rig.run(0.11)
    assert "stopped answering" in rig.events[0].why


def test_a_host_that_slept_does_not_blame_the_line(rig):
    rig.schedule(1, length_s=1.0)
    rig.run(0.1, renewing=True)
    slept_s = rig.now_s
    rig.run(1.0, host_awake=False)
    rig.run(0.2)
    assert rig.edges[1] - slept_s < 0.041
    assert rig.story == [(1, EdgeKind.STARTED, Cause.SCHEDULE), (1, EdgeKind.STOPPED, Cause.LEASE)]


def test_a_device_reset_is_noticed_at_the_next_ping(rig):
    rig.board.reset()
    rig.run(0.11)
    assert "restarted" in rig.events[0].why


@pytest.mark.parametrize(
    "values", [(19, 50, 100), (50, 121, 100), (50, 50, 0), (float("nan"), 50, 100), (50, 50, 100, -1)]
)
def test_an_impossible_waveform_cannot_be_made(values):
    with pytest.raises(ValueError, match="must lie within"):
        Waveform(*values)


def test_a_device_that_only_cannot_be_heard_still_gets_a_stop_before_the_host_falls_silent(rig):
    rig.schedule(1, length_s=1.0)
    rig.run(0.1, renewing=True)
    rig.loses = lambda frame: frame.kind >= Kind.WELCOME
    rig.run(0.3, renewing=True)
    assert rig.sent[-1].kind == Kind.STOP
    assert len(rig.edges) == 2


def test_the_host_speaks_again_when_late_answers_arrive(rig):
    late = []
    rig.loses = lambda frame: frame.kind == Kind.ACK and not late.append(frame.encode())
    rig.run(0.26)
    rig.loses = lambda frame: False
    rig.session.receive(b"".join(late), rig.now_s)
    planned = rig.schedule(1)
    rig.run(0.4, renewing=True)
    assert rig.edges == [near(host_s, 0.001) for host_s in planned]
