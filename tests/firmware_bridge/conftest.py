import pytest

from simulators.device import DeviceProcess, SimulatedBoard
from tests.avr import AvrBoard, AvrProcess, build, missing_toolchain
from tests.firmware_bridge.bench import Bench


@pytest.fixture
def avr_build():
    if reason := missing_toolchain():
        pytest.skip(reason)
    return build()


@pytest.fixture
def avr_board(avr_build):
    return AvrBoard(avr_build)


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
        request.getfixturevalue("avr_build")
    with DeviceProcess() if request.param == "python" else AvrProcess() as process:
        yield process
