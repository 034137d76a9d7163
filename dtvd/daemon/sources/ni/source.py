"""ECG and SCG from an NI DAQ, through nidaqmx.

The caller blocks in the driver's read. The driver's callbacks are not used, because
nidaqmx only prints an exception raised in one. No device property is read, because those can
fail after a replug although a fresh task works.
"""

import logging
import time
from collections.abc import Callable
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.stream_readers import AnalogMultiChannelReader

from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.daemon.sources.interface import Block, SourceError, SourceFault
from dtvd.daemon.sources.ni.channels import channels_of, conversion
from dtvd.daemon.sources.ni.errors import DMA_ADVICE, explain
from dtvd.daemon.sources.ni.repeats import WATCHED_SAMPLES, conversion_rate_hz
from dtvd.daemon.sources.ni.settings import DaqSettings
from dtvd.daemon.sources.ni.task import configure_task, wrong_rate

__all__ = ["NiSource"]

_log = logging.getLogger(__name__)

_LARGEST_READ_SAMPLES = 250  # empties the driver's buffer in 40 reads, and keeps each block's work short
_FIRST_SAMPLE_TIMEOUT_S = 1.0  # a USB or network stream is slower to begin than to continue
_FIRST_SAMPLE_POLL_S = 0.001
# Samples may arrive in lumps of up to the longest read timeout, 0.2 s, which is 4% of this window.
_RATE_WINDOW_S = 5.0
_RATE_WINDOW_TOLERANCE = 0.05


class NiSource:
    """A `Source`. Nothing touches the driver before `open`."""

    def __init__(self, settings: DaqSettings, host_clock_s: Callable[[], float] = time.monotonic) -> None:
        self._settings = settings
        self._host_clock_s = host_clock_s
        self.channels = channels_of(settings)
        conversions = np.array([conversion(wiring) for wiring in settings.inputs().values()])
        self._zeros, self._scales = conversions[:, :1], conversions[:, 1:]

        self._task: Any = None
        self._reader: Any = None
        self._failure: SourceError | None = None
        self._backlog_samples = 0
        self._window_host_s: float | None = None
        self._window_samples = 0
        self._first_samples = np.empty((2, 0))  # of ECG and SCG; a respiration band may be slow

    def open(self) -> None:
        """Start a fresh task, and return once samples flow."""
        self.close()
        try:
            self._task = nidaqmx.Task()
            configure_task(self._task, self._settings)
            self._reader = AnalogMultiChannelReader(self._task.in_stream)
            self._reader.verify_array_shape = False  # it would ask the driver again on every read
            self._task.start()
            self._await_first_sample()
        except SourceError:
            self.close()
            raise
        except Exception as error:
            self.close()
            raise explain(error, self._settings.device) from error

    def read(self, at_least: int = 0) -> Block:
        if self._task is None:
            raise SourceError(SourceFault.OTHER, f"DAQ {self._settings.device} is not open: open it first.")
        if self._failure is None:
            try:
                return self._read_block(at_least)
            except SourceError as error:
                self._failure = error
            except Exception as error:
                self._failure = explain(error, self._settings.device)
        # A failed read may have consumed samples, so carrying on would hide a hole. Closing is left
        # to the caller, because clearing a dead task can block and the vibrator must stop first.
        raise SourceError(self._failure.kind, str(self._failure))

    def close(self) -> None:
        task, self._task, self._reader = self._task, None, None
        self._failure = self._window_host_s = None
        self._backlog_samples = 0
        self._first_samples = np.empty((2, 0))
        if task is not None:
            try:
                task.close()
            except Exception as error:  # usual once the device is gone; nidaqmx drops the handle anyway
                _log.debug("Clearing the DAQ task failed: %s", error)

    def _await_first_sample(self) -> None:
        deadline_host_s = self._host_clock_s() + _FIRST_SAMPLE_TIMEOUT_S
        while True:
            overdue = self._host_clock_s() > deadline_host_s
            if self._task.in_stream.avail_samp_per_chan:
                return
            if overdue:
                raise SourceError(
                    SourceFault.STALLED,
                    f"DAQ {self._settings.device} started but delivers no samples: replug it; {DMA_ADVICE}.",
                )
            time.sleep(_FIRST_SAMPLE_POLL_S)

    def _read_block(self, at_least: int) -> Block:
        count = max(
            at_least or self._settings.block_samples, min(self._backlog_samples, _LARGEST_READ_SAMPLES)
        )
        samples = np.empty((len(self.channels), count))
        timeout_s = self._settings.read_timeout_ms / 1000 + at_least / RATE_HZ
        received = self._reader.read_many_sample(samples, count, timeout_s)
        backlog_samples = self._task.in_stream.avail_samp_per_chan
        # After both calls, so that every sample counted in the backlog was taken before this time.
        read_host_s = self._host_clock_s()
        if received != count:
            raise SourceError(
                SourceFault.OTHER,
                f"DAQ {self._settings.device} returned {received} of {count} samples: replug it.",
            )
        self._check_pace(count + backlog_samples - self._backlog_samples, read_host_s)
        if self._first_samples.shape[1] < WATCHED_SAMPLES:
            self._check_repeats(samples)
        self._backlog_samples = backlog_samples
        samples -= self._zeros
        samples *= self._scales
        return Block(samples, read_host_s, backlog_samples)

    def _check_repeats(self, samples: Samples) -> None:
        self._first_samples = np.hstack([self._first_samples, samples[:2]])
        if self._first_samples.shape[1] < WATCHED_SAMPLES:
            return
        for channel, signal in zip(self.channels, self._first_samples, strict=False):
            if rate_hz := conversion_rate_hz(signal):
                raise SourceError(
                    SourceFault.COERCED_RATE,
                    f"DAQ {self._settings.device} converts the {channel.name} only {rate_hz:.0f} times a "
                    "second and repeats each sample, as slow modules such as the NI 9219 do: use a device "
                    "that converts at 1 kHz, such as the PCIe-6323.",
                )

    def _check_pace(self, acquired_samples: int, host_s: float) -> None:
        """Count samples against the host's clock, in case the driver misreports its rate."""
        if self._window_host_s is not None:
            self._window_samples += acquired_samples
            elapsed_s = host_s - self._window_host_s
            if elapsed_s < _RATE_WINDOW_S:
                return
            rate_hz = self._window_samples / elapsed_s
            if abs(rate_hz / RATE_HZ - 1) > _RATE_WINDOW_TOLERANCE:
                raise wrong_rate(self._settings.device, f"delivers about {rate_hz:.0f} Hz")
        self._window_host_s, self._window_samples = host_s, 0
