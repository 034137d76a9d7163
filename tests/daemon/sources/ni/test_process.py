"""What needs a process of its own, or the wall clock."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from dtvd.daemon.sources.interface import SourceError, SourceFault

READ_UNTIL_FAILURE = """
from dtvd.daemon.sources.ni.source import NiSource
from dtvd.daemon.sources.ni.settings import DaqSettings
from dtvd.daemon.sources.interface import SourceError

source = NiSource(DaqSettings(block_samples=4))
try:
    source.open()
    print(source.read().samples.tolist(), flush=True)
    while True:
        source.read()
except SourceError as error:
    print(error.kind, error)
source.close()
"""


def python(program, environment):
    command = [sys.executable, "-c", program]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def test_a_missing_driver_says_how_to_install_it():
    # Hiding the library keeps this test off a real device on a machine that has one.
    hide = "import ctypes.util; ctypes.util.find_library = lambda name: None"
    with python(hide + READ_UNTIL_FAILURE, os.environ) as process:
        output = process.stdout.read()
    assert output.startswith("missing_driver ")
    assert f"{sys.executable} -m nidaqmx installdriver" in output
    assert process.returncode == 0


def test_the_settings_load_without_the_heavy_libraries():
    program = "import sys, dtvd.daemon.sources.ni.settings; print({'numpy', 'nidaqmx'} & set(sys.modules))"
    with python(program, os.environ) as process:
        assert process.stdout.read() == "set()\n"


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("fault", "kind"), [("stall", "stalled"), ("unplug", "unplugged"), ("overflow", "overflow")]
)
def test_a_fault_reaches_another_process_while_it_reads(daq, fault, kind):
    daq.play([[1, 2, 3, 4], [0, -1, -2, -3]])
    with python(READ_UNTIL_FAILURE, os.environ | daq.environment) as process:
        assert process.stdout.readline() == "[[1.0, 2.0, 3.0, 4.0], [0.0, -1.0, -2.0, -3.0]]\n"
        getattr(daq, fault)()
        assert process.stdout.read().startswith(f"{kind} DAQ Dev1")
    assert (process.returncode, daq.state.open_tasks) == (0, 0)


@pytest.mark.realtime
def test_no_block_is_stamped_before_its_samples_and_backlog_were_taken(daq, make_source):
    daq.play([np.arange(4000) / 1000])
    source = make_source(time.monotonic)
    source.open()
    delivered = 0
    while delivered < 400:
        block = source.read()
        assert block.samples[0, 0] == delivered / 1000
        delivered += block.samples.shape[1]
        newest_host_s = daq.first_sample_host_s + (delivered + block.backlog_samples - 1) / 1000
        assert newest_host_s <= block.read_host_s <= time.monotonic()


@pytest.mark.realtime
def test_a_stream_that_stalled_can_be_opened_again(daq, make_source):
    source = make_source(time.monotonic)
    source.open()
    daq.stall()
    with pytest.raises(SourceError) as caught:
        [source.read() for _ in range(100)]
    assert caught.value.kind == SourceFault.STALLED
    daq.resume()
    source.open()
    assert source.read().read_host_s > daq.first_sample_host_s
