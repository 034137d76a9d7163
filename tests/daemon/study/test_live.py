"""Visits in a real daemon: the firmware's pin, `dtvd ctl`, and the report's process."""

import os
from pathlib import Path

import pytest

from tests.daemon.rig import Daemon, dtvd, wait_for

pytestmark = [pytest.mark.realtime, pytest.mark.long]


def test_the_firmwares_pin_stays_low_in_a_sham_visit_and_rises_in_the_next(bedside, firmware, verifies):
    with bedside(witness=True) as daemon:  # nothing shakes this chest, so an active arm would be "dead"
        assert daemon.ask("admit", code="S", sham=True)["ok"]
        daemon.start()
        status = daemon.until(lambda status: status["bursts_planned"] >= 12, "a dozen sham bursts")
        assert "vibrator_dead" not in [alarm["alarm"] for alarm in status["alarms"]]
        assert daemon.ask("discharge")["ok"]
        firmware.sync()
        assert firmware.read_edges() == []
        verifies(daemon)
        assert daemon.ask("admit", code="A")["ok"]
        daemon.start()
        assert daemon.await_burst(firmware).on


def test_a_played_recording_is_named_in_its_session_and_report(cli, tmp_path):
    assert cli("simulate", "--out", tmp_path / "bench.csv", "--duration", 1).code == 0
    assert dtvd("run", "--replay", tmp_path / "bench.csv", "--state-dir", tmp_path).returncode == 0
    (session,) = (tmp_path / "sessions").iterdir()
    assert cli("report", session).code == 0
    assert f"played from {tmp_path / 'bench.csv'}" in (session / "report.html").read_text()


def test_ctl_runs_a_visit_and_its_report_is_made_without_real_time_priority(tmp_path):
    with Daemon(tmp_path, "--simulate") as daemon:

        def ctl(*words):
            return dtvd("ctl", *words, "--state-dir", daemon.state_dir)

        def reporters():
            tasks = Path(f"/proc/{daemon.process.pid}/task").glob("*/children")
            pids = [int(pid) for task in tasks for pid in task.read_text().split()]
            return [pid for pid in pids if b"report" in Path(f"/proc/{pid}/cmdline").read_bytes()]

        assert ctl("admit", "P 1", "--sham").returncode == 0
        assert ctl("dose", "--amplitude", 35).returncode == 0
        assert ctl("note", "🫀" * 500).returncode == 0
        assert all(words in ctl("status").stdout for words in ("P 1, sham arm", "35% at 50 Hz", "🫀"))
        assert daemon.ask("discharge")["ok"]
        (reporter,) = wait_for(reporters, "the report's process")
        assert os.sched_getscheduler(reporter) == os.SCHED_OTHER
        daemon.until(lambda status: status["last_visit"]["report"], "the report")
        assert "report.html" in ctl("status").stdout
