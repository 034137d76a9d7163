"""Builds the firmware and the simavr harness, outside the source tree."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import firmware_bridge
from tests.avr.flash import BOOTLOADERS

_FIRMWARE = Path(firmware_bridge.__file__).with_name("firmware")
_HARNESS = Path(__file__).with_name("harness.c")
_SIMAVR_HEADERS = Path("/usr/include/simavr")


def missing_toolchain():
    """Why the firmware cannot run here, or None if it can."""
    files = [_SIMAVR_HEADERS, *BOOTLOADERS.values()]
    if all(map(shutil.which, ["make", "cc", "avr-gcc"])) and all(map(Path.exists, files)):
        return None
    packages = "make gcc gcc-avr avr-libc libsimavr-dev libelf-dev arduino-core-avr"
    return f"the AVR toolchain is absent: apt install {packages}"


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="dtvd-avr-")  # The cache keeps it until exit.


@functools.cache
def build():
    """The folder that holds vibrator.hex and harness.so. Built once in each process."""
    folder = Path(_folder().name)
    subprocess.run(["make", "-s", "-C", _FIRMWARE, f"BUILD={folder}"], check=True, stdout=subprocess.DEVNULL)
    flags = ["-O2", "-Wall", "-Werror", "-shared", "-fPIC", "-isystem", _SIMAVR_HEADERS]
    subprocess.run(["cc", *flags, _HARNESS, "-o", folder / "harness.so", "-lsimavr", "-lelf"], check=True)
    return folder
