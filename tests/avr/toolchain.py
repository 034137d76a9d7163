"""Builds the firmware and the simavr harness, outside the source tree."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import firmware_bridge

_FIRMWARE = Path(firmware_bridge.__file__).with_name("firmware")
_HARNESS = Path(__file__).with_name("harness.c")
_SIMAVR_HEADERS = Path("/usr/include/simavr")


def missing_toolchain():
    """Why the firmware cannot run here, or None if it can."""
    if all(map(shutil.which, ["make", "cc", "avr-gcc"])) and _SIMAVR_HEADERS.is_dir():
        return None
    return "the AVR toolchain is absent: apt install make gcc gcc-avr avr-libc libsimavr-dev libelf-dev"


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="dtvd-avr-")  # The cache keeps it until exit.


@functools.cache
def build():
    """The folder that holds vibrator.elf and harness.so. Built once in each process."""
    folder = Path(_folder().name)
    subprocess.run(["make", "-s", "-C", _FIRMWARE, f"BUILD={folder}"], check=True, stdout=subprocess.DEVNULL)
    flags = ["-O2", "-Wall", "-Werror", "-shared", "-fPIC", "-isystem", _SIMAVR_HEADERS]
    subprocess.run(["cc", *flags, _HARNESS, "-o", folder / "harness.so", "-lsimavr", "-lelf"], check=True)
    return folder
