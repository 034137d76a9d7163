"""The ramp came after the first release, so either end of the line may be one that does not know it."""

import pytest

from firmware_bridge import Reason, Waveform
from firmware_bridge.wire import Kind
from tests.avr import FIRST_RELEASE, AvrBoard
from tests.firmware_bridge.bench import STOP_S, Bench, near
from tests.firmware_bridge.session_rig import Rig

RAMPED = Waveform(40, 60, 75, ramp_ms=30)


def test_a_ramp_reaches_the_device_and_comes_back_with_its_edges(bench):
    rig = Rig(bench)
    planned = rig.schedule(1, waveform=RAMPED)
    rig.run(0.4, renewing=True)
    assert rig.session.info.can_ramp
    assert rig.edges == [near(host_s, 0.001) for host_s in planned]
    assert [(edge.waveform, edge.planned_s) for edge in rig.events] == [(RAMPED, pytest.approx(0.3))] * 2


def test_a_stop_during_the_ramp_is_as_quick_as_any(bench):
    assert bench.burst(0.05, 0.5, percent=75, hz=(40, 60), ramp_ms=30) == Reason.ACCEPTED
    bench.renew_until(0.06)
    stop_s = bench.now_s
    bench.stop()
    assert bench.edges[0].waveform == RAMPED
    assert 0 <= bench.pulses[0][1] - stop_s + 1e-4 < STOP_S + 1e-4


def test_a_ramp_beyond_the_limit_is_refused(bench):
    assert bench.burst(0.05, 0.5, ramp_ms=1001) == Reason.BAD_WAVEFORM


def test_the_first_firmware_plays_the_same_burst_without_the_ramp(avr_build):
    rig = Rig(Bench(AvrBoard(avr_build, FIRST_RELEASE)).greeted())
    planned = rig.schedule(1, waveform=RAMPED)
    rig.run(0.4, renewing=True)
    assert not rig.session.info.can_ramp
    assert rig.edges == [near(host_s, 0.001) for host_s in planned]
    assert [edge.waveform for edge in rig.events] == [Waveform(40, 60, 75)] * 2


def test_a_lost_question_about_the_ramp_is_asked_again(bench):
    fates = iter([True] * 3)
    rig = Rig(bench, loses=lambda frame: frame.kind == Kind.CAN_RAMP and next(fates, False))
    assert rig.session.info.can_ramp


def test_a_host_of_the_first_release_gets_the_same_answers_from_both_firmwares(avr_build):
    def converse(firmware):
        bench = Bench(AvrBoard(avr_build, firmware)).greeted()
        bench.burst(0.05, 0.1)
        bench.renew_until(0.11)
        bench.ping(0)
        bench.stop()
        shapes = [(frame.kind, frame.sequence, len(frame.payload), frame.payload[0]) for frame in bench.heard]
        return bench.welcome.info, sorted(shapes), bench.reports

    assert converse(None) == converse(FIRST_RELEASE)
