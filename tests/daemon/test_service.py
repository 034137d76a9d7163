"""`dtvd run` and `dtvd ctl` as an operator, a script and systemd meet them."""

import json
import os
import resource
import signal
import socket
import stat
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import wfdb
import zmq

from dtvd.daemon.state_dir import socket_path
from simulators.device import DeviceProcess
from tests.daemon.rig import Daemon, dtvd, wait_for

pytestmark = pytest.mark.realtime


@contextmanager
def connected(daemon, kind, name):
    with zmq.Context() as context, context.socket(kind) as line, socket_path(daemon.state_dir, name) as path:
        line.linger, line.rcvtimeo = 0, 30_000
        if kind == zmq.SUB:
            line.subscribe("")
        line.connect(f"ipc://{path}")
        yield line


@pytest.fixture
def recording(cli, tmp_path):
    path = tmp_path / "quick.csv"
    assert cli("simulate", "--out", path, "--heart-rate", 105, "--duration", 17).code == 0
    return path


def test_a_simulated_treatment_from_start_to_verified_session(tmp_path, verifies):
    deep = tmp_path / ("deep" * 30)  # longer than a socket's path may be
    deep.mkdir()
    with Daemon(deep, "--simulate") as daemon, connected(daemon, zmq.SUB, "telemetry.sock") as feed:

        def ctl(*words):
            return dtvd("ctl", *words, "--state-dir", daemon.state_dir)

        assert json.loads(ctl("status", "--json").stdout)["mode"] == "idle"
        assert ctl("recalibrate").returncode == 1
        messages = [feed.recv_multipart()]
        assert ctl("start").returncode == 0
        while sum(b'"stopped"' in message[1] for message in messages) < 5:
            messages.append(feed.recv_multipart())
        assert all(word in ctl("status").stdout for word in ("R-AC", "Time left"))
        assert len(daemon.status()["last_calibration"]["cycles"]) == 15
        assert ctl("scenario", "mains").returncode == 0
        assert not daemon.ask("scenario")["ok"]
        assert daemon.status()["scenario"] == "mains"
        assert not daemon.status()["alarms"]  # so the witness felt the bursts
        assert json.loads(ctl("recalibrate", "--json").stdout)["mode"] == "non_vibration"
        assert ctl("stop").returncode == 0
        assert daemon.terminate() == 0

    bodies = [json.loads(message[1]) for message in messages]
    assert np.all(np.diff([body["seq"] for body in bodies]) == 1)
    assert {b"waveform", b"beat", b"burst", b"mode", b"calibration", b"status"} <= {m[0] for m in messages}
    stored = wfdb.rdrecord(daemon.session / "signals", sampto=15_000)
    wave, data = next((json.loads(m[1]), m[2]) for m in messages if m[0] == b"waveform")
    assert stored.sig_name == wave["channels"] == ["ECG", "SCG", "RESP"]
    np.testing.assert_allclose(
        np.frombuffer(data, "<f4").reshape(3, -1).T,
        stored.p_signal[wave["first_sample"] :][: wave["samples"]],
        atol=1e-5,
    )
    commands = [record["command"] for record in daemon.records("OperatorCommand")]
    assert commands == ["recalibrate", "start", "recalibrate", "stop"]  # a signal is not the operator
    assert [note["scenario"] for note in daemon.records("ScenarioChanged")] == ["mains"]
    verifies(daemon)
    assert len((tmp_path / "out" / "bursts.csv").read_text().splitlines()) > 5


@pytest.mark.long
def test_a_recording_leaves_a_real_port_alone_and_calls_no_witness(tmp_path, recording):
    with DeviceProcess() as real:
        with Daemon(tmp_path, "--replay", recording, "--set", f"vibrator.port={real.port}") as daemon:
            daemon.start()
            assert "only a simulated patient" in daemon.ask("scenario", name="mains")["message"]
            assert daemon.process.wait(60) == 0
        real.sync()
        assert real.read_edges() == []
    assert len(daemon.records("PlanBurst")) > 3
    assert not daemon.records("AlarmChanged")
    assert "--bench was not given" in daemon.log


@pytest.mark.long
def test_the_bench_flag_drives_the_real_port_which_no_second_daemon_gets(tmp_path, recording):
    with DeviceProcess() as real:
        bench = ("--bench", "--set", f"vibrator.port={real.port}")
        with Daemon(tmp_path, "--simulate", *bench, "--set", "burst.frequency_hz=60") as daemon:
            daemon.start()
            second = dtvd("run", "--replay", recording, *bench, "--state-dir", tmp_path / "other")
            assert (second.returncode, "is in use" in second.stderr) == (2, True)
            assert [path.name for path in (tmp_path / "other").rglob("*")] == ["sessions"]
            assert daemon.await_burst(real).waveform.start_hz == 60


def test_bad_clients_and_a_second_daemon_harm_nothing(tmp_path):
    with Daemon(tmp_path, "--simulate") as daemon, connected(daemon, zmq.DEALER, "control.sock") as rude:
        for name in ("control.sock", "telemetry.sock"):
            assert stat.S_IMODE((daemon.state_dir / name).stat().st_mode) == 0o660
        second = dtvd("run", "--simulate", "--state-dir", daemon.state_dir)
        assert (second.returncode, "already running" in second.stderr) == (2, True)
        for body in (
            *(b"", b"start", b"\xff\xfe", b"[]", b"null", b"{}", b"[" * 4000),
            *(
                b'{"command": "go"}',
                b'{"command": ["start"]}',
                b'{"command": "start", "expires_host_s": "x"}',
            ),
            b'{"command": "start", "expires_host_s": 0}',
        ):
            rude.send(body)
            assert json.loads(rude.recv())["ok"] is False
        for _ in range(300):  # and it collects no answer
            rude.send_json({"command": "status"})
        rude.send(b"x" * 100_000)
        status = daemon.status()
        daemon.until(lambda later: later["samples"] > status["samples"], "more samples")
        assert status["mode"] == "idle"
        assert daemon.terminate() == 0


@pytest.mark.long
def test_a_full_disk_stops_the_treatment_and_loses_nothing(tmp_path, verifies):
    with Daemon(tmp_path, "--simulate", stderr=subprocess.DEVNULL) as daemon:  # the limit would hit a log too
        daemon.start()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (30_001, resource.RLIM_INFINITY))
        assert daemon.until_alarm("disk_full")["mode"] == "fault"
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        samples = daemon.until_alarm("disk_full", "latched")["samples"]
        assert daemon.terminate() == 0
    assert wfdb.rdrecord(daemon.session / "signals").sig_len >= samples
    verifies(daemon)


@pytest.mark.long
def test_a_kill_loses_under_a_second(tmp_path, verifies):
    with Daemon(tmp_path, "--simulate") as daemon:
        samples = daemon.until(lambda status: status["samples"] > 2500, "some samples")["samples"]
    assert wfdb.rdrecord(daemon.session / "signals").sig_len > samples - 1000
    verifies(daemon)


def test_a_killed_stand_in_is_a_lost_link_and_its_terminal_is_not_opened_again(tmp_path):
    with Daemon(tmp_path, "--simulate", environment={"TMPDIR": str(tmp_path)}) as daemon:
        (folder,) = tmp_path.glob("vibrator-*")
        pid = daemon.process.pid
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGKILL)
        assert daemon.until_alarm("link_lost")["mode"] == "fault"
        wait_for(lambda: not folder.exists(), "the port to be removed")
        assert daemon.terminate() == 0


ABSENT_DAQ = """
import itertools
from dtvd.daemon.sources import streaming
from dtvd.daemon.sources.simulated import SimulatedSource
from dtvd.daemon.sources.interface import SourceError, SourceFault
streaming.RETRY_S, tasks = 0.01, itertools.count()
def fail(_):
    task = next(tasks)
    raise SourceError(SourceFault.UNPLUGGED if task < 20 else SourceFault.RESERVED, f"_unnamedTask<{task}>")
SimulatedSource.open = fail
"""


def test_an_absent_daq_is_announced_once_for_each_cause(tmp_path):
    with Daemon(tmp_path, "--simulate", prelude=ABSENT_DAQ) as daemon:
        wait_for(lambda: "<20>" in daemon.log, "the second cause")
        assert daemon.terminate() == 0
    assert [c["detail"] for c in daemon.records("Condition")] == ["_unnamedTask<0>", "_unnamedTask<20>"]


def test_an_unread_standard_error_does_not_hold_up_the_loop(tmp_path):
    unread, stderr = os.pipe()
    os.set_blocking(stderr, False)
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            os.write(stderr, b"x" * 4096)
    os.set_blocking(stderr, True)
    with Daemon(tmp_path, "--simulate", stderr=stderr) as daemon:
        daemon.start()
        assert daemon.terminate() == 0
    os.close(unread), os.close(stderr)


HANG_THE_SOURCE = """
import signal, threading
from dtvd.daemon.sources.simulated import SimulatedSource
def hang(*_):
    threading.Event().wait()
signal.signal(signal.SIGUSR1, lambda *_: setattr(SimulatedSource, "read", hang))
"""


HANG_IN_OPEN = """
import threading
from dtvd.daemon import service
from dtvd.daemon.sources.simulated import SimulatedSource
service.FIRST_OPEN_S = 0.1
SimulatedSource.open = lambda _: threading.Event().wait()
"""


def test_a_daq_that_hangs_in_open_is_an_alarm_and_not_a_silent_daemon(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"dtvd-test-{os.getpid()}"  # in the abstract space, which systemd may use too
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        environment = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "2000000"}
        with Daemon(tmp_path, "--simulate", environment=environment, prelude=HANG_IN_OPEN) as daemon:
            assert "does not return" in daemon.status()["alarms"][0]["message"]
            assert not daemon.ask("start")["ok"]
            heard = [systemd.recv(100) for _ in range(4)]
    assert heard == [b"STATUS=fault", b"READY=1\nSTATUS=fault", b"WATCHDOG=1", b"WATCHDOG=1"]


def test_the_notify_protocol(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = str(tmp_path / "notify")
        systemd.bind(name)
        systemd.settimeout(30)
        environment = {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "2000000"}
        with Daemon(tmp_path, "--simulate", environment=environment, prelude=HANG_THE_SOURCE) as daemon:
            assert systemd.recv(100) == b"READY=1\nSTATUS=idle"
            assert [systemd.recv(100), systemd.recv(100)] == [b"WATCHDOG=1"] * 2
            daemon.process.send_signal(signal.SIGUSR1)
            wait_for(lambda: systemd.recv(100) == b"STATUS=fault", "the hang to be noticed")
            with connected(daemon, zmq.SUB, "telemetry.sock") as feed:
                assert [feed.recv_multipart()[0] for _ in range(2)] == [b"status"] * 2  # the loop still turns
            daemon.process.terminate()
            assert systemd.recv(100) == b"STOPPING=1"  # and the watchdog was not fed meanwhile
            assert daemon.process.wait(30) == 0
