"""The NI DAQ as the daemon uses it: with nidaqmx and NI's driver loaded only in a process of their own."""

from functools import partial

from dtvd.daemon.sources.interface import IsolatedSource, Source
from dtvd.daemon.sources.ni.channels import channels_of
from dtvd.daemon.sources.ni.settings import DaqSettings

__all__ = ["isolated_daq"]

CRASH_ADVICE = (
    "NI-DAQmx does this when its kernel modules do not match the running system, as after an update. "
    "Restart the computer. If that does not help, run `sudo dkms autoinstall` and restart it again."
)


def isolated_daq(settings: DaqSettings) -> IsolatedSource:
    spins = settings.tuning.wait_mode in ("poll", "yield")
    return IsolatedSource(channels_of(settings), partial(_make_source, settings), CRASH_ADVICE, spins)


def _make_source(settings: DaqSettings) -> Source:
    from dtvd.daemon.sources.ni.source import NiSource

    return NiSource(settings)
