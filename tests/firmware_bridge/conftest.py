import pytest

from simulators.device import DeviceProcess, SimulatedBoard
from tests.avr import AvrBoard, AvrProcess, build, missing_toolchain
from tests.firmware_bridge.bench import Bench


def _need_toolchain():
    if reason := missing_toolchain():
        pytest.skip(reason)


@pytest.fixture
def avr_board():
    _need_toolchain()
    return AvrBoard(build())


@pytest.fixture(params=["python", "avr"])
def board(request):
    """Each device in turn, in simulated time."""
    return SimulatedBoard() if request.param == "python" else request.getfixturevalue("avr_board")


@pytest.fixture
def bench(board):
    return Bench(board).greeted()


@pytest.fixture(params=["python", "avr"])
def device(request):
    """Each device in turn, in real time behind a pty."""
    if request.param == "avr":
        _need_toolchain()
    with DeviceProcess() if request.param == "python" else AvrProcess() as process:
        yield process
