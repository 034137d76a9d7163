"""A DAQ named Dev1, with inputs ai0 to ai7, behind the unmodified nidaqmx.

For a process of its own:

    daq = StandInDaq(build_library(folder), other_folder)
    daq.play([ecg_v, scg_v])
    process = subprocess.Popen([...], env=os.environ | daq.environment)
    ...
    daq.unplug()
"""

import ctypes
import mmap
import os
import shutil
import subprocess
import time
from enum import IntEnum
from pathlib import Path

import numpy as np
import pytest

__all__ = ["Misbehaviour", "StandInDaq", "build_library"]

INPUTS = 8
SONAME = "libnidaqmx.so.1"


class Misbehaviour(IntEnum):
    ABORTS = 1
    HANGS = 2
    SPINS = 3


class _State(ctypes.Structure):
    _fields_ = (
        ("reported_hz", ctypes.c_double),  # what the driver claims
        ("true_hz", ctypes.c_double),  # what it delivers, on the host's clock
        ("filter_delay_s", ctypes.c_double),  # 0: the property is unsupported
        ("stalled_host_s", ctypes.c_double),  # 0: not stalled
        ("first_sample_host_s", ctypes.c_double),
        ("delay_s", ctypes.c_double),  # on the way to the host, where no property shows it
        ("batch_samples", ctypes.c_int64),  # they reach the host only this many at a time
        ("conversion_samples", ctypes.c_int64),  # each conversion is repeated to fill this many
        ("on_load", ctypes.c_int64),  # a Misbehaviour, whenever the library is loaded
        ("on_read", ctypes.c_int64),  # a Misbehaviour, in the next read only
        ("manual", ctypes.c_int64),  # samples come from manual_samples and not from the clock
        ("manual_samples", ctypes.c_int64),
        ("unplugged", ctypes.c_int64),
        ("unplug_count", ctypes.c_int64),
        ("reserved", ctypes.c_int64),
        ("lacks_iepe", ctypes.c_int64),
        ("start_code", ctypes.c_int64),  # returned by every start
        ("read_code", ctypes.c_int64),  # returned by the next read only; positive is a warning
        ("tuning_code", ctypes.c_int64),  # returned for every tuning property
        ("short_reads", ctypes.c_int64),  # reads succeed with one sample too few
        ("open_tasks", ctypes.c_int64),
        ("starts", ctypes.c_int64),
        ("samples_read", ctypes.c_int64),  # by the newest task
    )


def build_library(folder):
    """Compile the stand-in into `folder` and return its path, or skip the test."""
    # ctypes finds a library on LD_LIBRARY_PATH with ld, and reads its soname with objdump.
    if missing := [tool for tool in ("cc", "ld", "objdump") if not shutil.which(tool)]:
        pytest.skip(f"the stand-in NI driver needs a C compiler and binutils: no {', '.join(missing)}")
    library = Path(folder, SONAME)
    flags = ["-shared", "-fPIC", "-O1", "-Wall", "-Werror", f"-Wl,-soname,{SONAME}"]
    subprocess.run(["cc", *flags, "-o", library, Path(__file__).with_suffix(".c")], check=True)
    library.with_name("libnidaqmx.so").symlink_to(SONAME)
    return library


class StandInDaq:
    """The device's side. Every fault takes effect at once, in whichever process has the task."""

    def __init__(self, library, folder):
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        search_path = [str(library.parent), os.environ.get("LD_LIBRARY_PATH")]
        self.environment = {
            "LD_LIBRARY_PATH": os.pathsep.join(filter(None, search_path)),
            "NI_STANDIN": str(self._folder),
        }
        (self._folder / "calls").write_text("")
        with (self._folder / "state").open("w+b") as file:
            file.truncate(ctypes.sizeof(_State))
            self.state = _State.from_buffer(mmap.mmap(file.fileno(), 0))
        self.state.reported_hz = self.state.true_hz = 1000
        self.state.batch_samples = self.state.conversion_samples = 1
        self.play([[0.0]])

    def play(self, volts):
        """Row i goes to input ai<i>. Each task made from now on plays it from the start, in a loop."""
        rows = np.asarray(volts, dtype=np.float64)
        frames = np.zeros((rows.shape[1], INPUTS))
        frames[:, : len(rows)] = rows.T
        frames.tofile(self._folder / "next")
        (self._folder / "next").replace(self._folder / "volts")

    @property
    def first_sample_host_s(self):
        """`time.monotonic()` of the newest task's sample 0, or None. Sample k is due k / true_hz later."""
        return self.state.first_sample_host_s or None

    @property
    def calls(self):
        return (self._folder / "calls").read_text().splitlines()

    def acquire(self, count):
        """Leave real time: from now on, samples exist only as this adds them."""
        self.state.manual = True
        self.state.manual_samples += count

    def stall(self):
        """Deliver nothing more, and report no error. Returns the host time of the stall."""
        self.state.stalled_host_s = time.monotonic()
        return self.state.stalled_host_s

    def resume(self):
        """End a stall. A task that is still open finds what was held back as a backlog."""
        self.state.stalled_host_s = 0

    def unplug(self):
        self.state.unplugged = True
        self.state.unplug_count += 1

    def replug(self):
        self.state.unplugged = False

    def overflow(self):
        self.state.read_code = -200279

    def reserve(self, reserved=True):
        """Another program takes the device, or gives it back. It shows when a task starts."""
        self.state.reserved = reserved
