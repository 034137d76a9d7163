import numpy as np
import pytest

from dtvd.daemon.config import Config
from simulators.patient import Patient
from tests.avr import AvrProcess, missing_toolchain
from tests.daemon.rig import NO_BOOTLOADER, NO_WITNESS, Daemon
from tests.daemon.sources.ni.standin import StandInDaq, build_library


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("libnidaqmx"))


@pytest.fixture
def daq(driver, tmp_path):
    """The stand-in NI device, playing a patient whose quick heart calibrates soon."""
    daq = StandInDaq(driver, tmp_path / "daq")
    signals = Patient(seed=1, heart_rate_bpm=100).read(90_000)
    daq.play([signals.ecg_mv, signals.scg_m_s2 - np.mean(signals.scg_m_s2)])
    return daq


@pytest.fixture
def firmware():
    if reason := missing_toolchain():
        pytest.skip(reason)
    with AvrProcess() as device:
        device.outrank(Config().service.realtime_priority)
        yield device


@pytest.fixture
def bedside(tmp_path, daq, firmware):
    """Makes `dtvd run --config` on the unmodified nidaqmx and the firmware's ELF."""
    config = tmp_path / "dtvd.toml"
    config.write_text(f'[vibrator]\nport = "{firmware.port}"\n')

    def make(prelude="", *, witness=False, arguments=()):
        prelude += NO_BOOTLOADER + ("" if witness else NO_WITNESS)
        return Daemon(tmp_path, "--config", config, *arguments, environment=daq.environment, prelude=prelude)

    return make


@pytest.fixture
def verifies(cli, tmp_path):
    """Checks that a daemon's newest session is reproduced, and returns what `dtvd replay` said."""

    def verify(daemon):
        result = cli("replay", daemon.session, "--verify", "--out", tmp_path / "out")
        assert result.code == 0, result.out + result.err
        return result.out

    return verify
