"""The whole service on the stand-in driver and the real firmware, judged by the firmware's pin.

The 50 ms are a safety bound that the chip keeps by its own clock, so a slow test machine cannot miss it.
"""

import signal
import time

import pytest

from tests.daemon.rig import BREAK_THE_CORE, await_drive, dtvd

pytestmark = pytest.mark.realtime

BOUND_S = 0.050
FREEZE_S = 0.110  # that the test machine may suffer between the choice of a burst and the fault


def cut_a_burst(daemon, firmware, fault):
    """Inject the fault early in a burst, and check that the drive goes off long before its planned stop."""
    daemon.start()
    while True:
        on = daemon.await_burst(firmware)
        if on.host_s + on.planned_s - time.monotonic() > FREEZE_S + BOUND_S:
            break
    fault()
    fault_host_s = time.monotonic()
    off = await_drive(firmware, on=False)
    assert off.host_s - fault_host_s <= BOUND_S
    assert off.board_s - on.board_s < on.planned_s - 0.001, "it only ended as planned"


def resumes_only_on_the_operators_word(daemon, firmware, alarm):
    assert daemon.until_alarm(alarm, "latched")["mode"] == "fault"
    assert not daemon.ask("start")["ok"]
    assert daemon.ask("ack")["status"]["mode"] == "idle"
    firmware.sync()
    assert not any(edge.on for edge in firmware.read_edges())


def test_kill_9(bedside, firmware, verifies):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, daemon.process.kill)
    assert "was cut off" in verifies(daemon)
    with bedside() as restarted:
        assert restarted.status()["mode"] == "idle"
        assert len(list((restarted.state_dir / "sessions").iterdir())) == 2


@pytest.mark.long
def test_sigstop(bedside, firmware):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, lambda: daemon.process.send_signal(signal.SIGSTOP))
        frozen = dtvd("ctl", "start", "--state-dir", daemon.state_dir)
        assert (frozen.returncode, "did not answer" in frozen.stderr) == (3, True)
        daemon.process.send_signal(signal.SIGCONT)
        resumes_only_on_the_operators_word(daemon, firmware, "daq_lost")


def test_sigterm(bedside, firmware, verifies):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, daemon.process.terminate)
        assert daemon.process.wait(30) == 0
    assert [note["why"] for note in daemon.records("Ended")] == ["SIGTERM"]
    assert not list(daemon.state_dir.glob("*.sock"))
    assert "Verified" in verifies(daemon)


@pytest.mark.long
def test_an_exception_in_the_core(bedside, firmware):
    with bedside(prelude=BREAK_THE_CORE) as daemon:
        cut_a_burst(daemon, firmware, lambda: daemon.process.send_signal(signal.SIGUSR1))
        assert daemon.process.wait(30) == 1
    assert "ArithmeticError: injected" in daemon.log
    assert [note["why"] for note in daemon.records("Ended")] == ["an error"]


def test_the_serial_line_cut(bedside, firmware, verifies):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, lambda: (firmware.cut_line(), firmware.sync()))
        assert daemon.until_alarm("link_lost")["mode"] == "fault"
        assert not daemon.ask("ack")["ok"]
        firmware.cut_line(False)
        resumes_only_on_the_operators_word(daemon, firmware, "link_lost")
        assert daemon.terminate() == 0
    verifies(daemon)


@pytest.mark.long
def test_the_daq_stalled(bedside, firmware, daq, verifies):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, daq.stall)
        assert daemon.until_alarm("daq_lost")["heart_rate_bpm"] is None
        daq.resume()
        resumes_only_on_the_operators_word(daemon, firmware, "daq_lost")
        assert daemon.terminate() == 0
    assert daemon.records("SignalBreak")
    verifies(daemon)


def test_the_emergency_stop(bedside, firmware):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, lambda: (firmware.set_emergency_stop(True), firmware.sync()))
        daemon.until_alarm("emergency_stop")
        firmware.set_emergency_stop(False)
        resumes_only_on_the_operators_word(daemon, firmware, "emergency_stop")


@pytest.mark.long
def test_the_operators_stop(bedside, firmware):
    with bedside() as daemon:
        cut_a_burst(daemon, firmware, lambda: daemon.ask("stop"))
        assert daemon.status()["mode"] == "idle"


@pytest.mark.long
def test_a_vibrator_that_the_accelerometer_does_not_feel(bedside):
    with bedside(witness=True) as daemon:  # the stand-in driver plays a chest that nothing shakes
        daemon.start()
        assert daemon.until_alarm("vibrator_dead", "latched")["mode"] == "fault"


@pytest.mark.long
def test_devices_that_are_missing_at_boot_are_waited_for(bedside, firmware, daq):
    daq.reserve()
    firmware.unplug()
    with bedside() as daemon:
        messages = {a["alarm"]: a["message"] for a in daemon.until_alarm("daq_lost")["alarms"]}
        assert "plug the vibrator in" in messages["link_lost"]
        assert "reserved" in messages["daq_lost"]
        daq.reserve(False)
        firmware.set_emergency_stop(True)
        firmware.plug_in()
        daemon.until_alarm("link_lost", "latched")
        daemon.until_alarm("emergency_stop")  # pressed since before the handshake
        firmware.set_emergency_stop(False)
        daemon.until_alarm("emergency_stop", "latched")
        resumes_only_on_the_operators_word(daemon, firmware, "daq_lost")
        daq.unplug()
        daemon.until_alarm("daq_lost")
        daq.replug()
        resumes_only_on_the_operators_word(daemon, firmware, "daq_lost")


def test_a_coerced_rate_is_refused_at_boot(bedside, daq):
    daq.state.reported_hz = 1652
    daemon = bedside()
    assert daemon.process.wait(60) == 2
    assert "1652" in daemon.log
    assert "Traceback" not in daemon.log
    assert not list(daemon.state_dir.glob("*/*"))
