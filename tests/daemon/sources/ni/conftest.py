import ctypes

import pytest

from dtvd.daemon.sources.ni.settings import DaqSettings
from dtvd.daemon.sources.ni.source import NiSource
from tests.daemon.sources.ni.standin import StandInDaq, build_library


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    path = build_library(tmp_path_factory.mktemp("libnidaqmx"))
    # The loader read LD_LIBRARY_PATH at start-up, but it will match the soname of what is already loaded.
    ctypes.CDLL(str(path))
    return path


@pytest.fixture
def daq(library, tmp_path, monkeypatch):
    daq = StandInDaq(library, tmp_path / "daq")
    for name, value in daq.environment.items():
        monkeypatch.setenv(name, value)
    return daq


@pytest.fixture
def make_source(daq):
    """Makes sources on a host clock that stands still unless given, and checks that no task leaks."""
    sources = []

    def make(host_clock_s=lambda: 0.0, **settings):
        sources.append(NiSource(DaqSettings(**{"block_samples": 4} | settings), host_clock_s))
        return sources[-1]

    yield make
    for source in sources:
        source.close()
    assert daq.state.open_tasks == 0
