"""`dtvd run` and `dtvd ctl` as an operator, a script and systemd meet them."""

import json
import os
import resource
import signal
import socket
import stat
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import wfdb
import zmq

from dtvd.daemon.state_dir import socket_path
from simulators.device import DeviceProcess
from tests.daemon.rig import Daemon, await_drive, dtvd, wait_for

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
def recording(tmp_path):
    path = tmp_path / "quick.csv"
    assert dtvd("simulate", "--out", path, "--heart-rate", 105, "--duration", 17).returncode == 0
    return path


def test_a_simulated_treatment_from_start_to_verified_session(tmp_path):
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
        assert "R-AC" in ctl("status").stdout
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
    assert commands == ["recalibrate", "start", "recalibrate", "stop", "stop"]
    assert dtvd("replay", daemon.session, "--verify", "--out", tmp_path / "out").returncode == 0
    assert len((tmp_path / "out" / "bursts.csv").read_text().splitlines()) > 5


def test_a_recording_leaves_a_real_port_alone_and_calls_no_witness(tmp_path, recording):
    with DeviceProcess() as real:
        with Daemon(tmp_path, "--replay", recording, "--set", f"vibrator.port={real.port}") as daemon:
            daemon.start()
            assert daemon.process.wait(60) == 0
        real.sync()
        assert real.read_edges() == []
    assert len(daemon.records("PlanBurst")) > 3
    assert not daemon.records("AlarmChanged")
    assert "--bench was not given" in daemon.log


def test_the_bench_flag_drives_the_real_port_which_no_second_daemon_gets(tmp_path, recording):
    with DeviceProcess() as real:
        bench = ("--bench", "--set", f"vibrator.port={real.port}")
        with Daemon(tmp_path, "--simulate", *bench, "--set", "burst.frequency_hz=60") as daemon:
            daemon.start()
            second = dtvd("run", "--replay", recording, *bench, "--state-dir", tmp_path / "other")
            assert (second.returncode, "is in use" in second.stderr) == (2, True)
            assert await_drive(real, on=True).waveform.start_hz == 60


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


def test_a_full_disk_stops_the_treatment_and_loses_nothing(tmp_path):
    with Daemon(tmp_path, "--simulate", stderr=subprocess.DEVNULL) as daemon:  # the limit would hit a log too
        daemon.start()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (30_001, resource.RLIM_INFINITY))
        assert daemon.until_alarm("disk_full")["mode"] == "fault"
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        samples = daemon.until_alarm("disk_full", "latched")["samples"]
        assert daemon.terminate() == 0
    assert wfdb.rdrecord(daemon.session / "signals").sig_len >= samples
    assert dtvd("replay", daemon.session, "--verify", "--out", tmp_path / "out").returncode == 0


def test_a_kill_loses_under_a_second(tmp_path):
    with Daemon(tmp_path, "--simulate") as daemon:
        samples = daemon.until(lambda status: status["samples"] > 2500, "some samples")["samples"]
    assert wfdb.rdrecord(daemon.session / "signals").sig_len > samples - 1000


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
from dtvd.daemon.simulated_source import SimulatedSource
def hang(*_):
    threading.Event().wait()
signal.signal(signal.SIGUSR1, lambda *_: setattr(SimulatedSource, "read", hang))
"""


@pytest.mark.parametrize("abstract", [False, True])
def test_the_notify_protocol(tmp_path, abstract):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"@dtvd-test-{os.getpid()}" if abstract else str(tmp_path / "notify")
        systemd.bind(name.replace("@", "\0"))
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
