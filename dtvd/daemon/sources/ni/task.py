"""Turning settings into an NI-DAQmx task, and checking what the driver made of them."""

import logging
import math
from typing import Any

from nidaqmx import constants, errors

from dtvd.cardiac.samples import RATE_HZ
from dtvd.daemon.sources.interface import SourceError, SourceFault
from dtvd.daemon.sources.ni.errors import is_unsupported
from dtvd.daemon.sources.ni.settings import DaqSettings, DaqTuning, ScgInput, VoltageInput

__all__ = ["configure_task", "wrong_rate"]

_log = logging.getLogger(__name__)

# Long enough that a host that was held up finds a backlog, which it can see, and not lost samples.
_BUFFER_SAMPLES = 10_000
_RATE_TOLERANCE = 100e-6  # twice what a DAQ's crystal is allowed, and 0.1 ms in a heartbeat
_TERMINAL_MODES = {
    "differential": constants.TerminalConfiguration.DIFF,
    "rse": constants.TerminalConfiguration.RSE,
    "nrse": constants.TerminalConfiguration.NRSE,
    "pseudo_differential": constants.TerminalConfiguration.PSEUDO_DIFF,
}


def configure_task(task: Any, settings: DaqSettings) -> None:
    """Make a fresh task ready to start. Raises `SourceError` or whatever nidaqmx raises."""
    channels = [
        _add_channel(task, name, settings.physical_channel(wiring), wiring)
        for name, wiring in settings.inputs().items()
    ]
    task.timing.cfg_samp_clk_timing(
        RATE_HZ, sample_mode=constants.AcquisitionType.CONTINUOUS, samps_per_chan=_BUFFER_SAMPLES
    )
    _tune(task, channels, settings.tuning)

    # The driver moves to the nearest rate that it can make, and says nothing.
    rate_hz = task.timing.samp_clk_rate
    if not math.isclose(rate_hz, RATE_HZ, rel_tol=_RATE_TOLERANCE):
        raise wrong_rate(settings.device, f"would sample at {rate_hz:.6g} Hz")

    delay_ms = max(_filter_delay_ms(channel) for channel in channels)
    if delay_ms > settings.max_filter_delay_ms:
        raise SourceError(
            SourceFault.BAD_SETTING,
            f"DAQ {settings.device} delays its samples by {delay_ms:.3g} ms, over max_filter_delay_ms, and "
            "every stop would be that late: use a device without a delta-sigma converter.",
        )


def wrong_rate(device: str, finding: str) -> SourceError:
    return SourceError(
        SourceFault.COERCED_RATE,
        f"DAQ {device} {finding}, not {RATE_HZ} Hz. Delta-sigma modules such as the NI 9234 and 9237 cannot "
        "do 1 kHz and set the rate of their whole task: use a multifunction device such as the PCIe-6323, "
        "with an external conditioner for an IEPE sensor.",
    )


def _add_channel(task: Any, name: str, physical_channel: str, wiring: VoltageInput) -> Any:
    terminal_config = _TERMINAL_MODES[wiring.terminal_mode]
    if isinstance(wiring, ScgInput) and wiring.iepe_current_ma:
        range_g = wiring.range_v / wiring.sensitivity_v_per_g
        return task.ai_channels.add_ai_accel_chan(
            physical_channel,
            name,
            terminal_config,
            min_val=-range_g,
            max_val=range_g,
            units=constants.AccelUnits.G,
            sensitivity=wiring.sensitivity_v_per_g,
            sensitivity_units=constants.AccelSensitivityUnits.VOLTS_PER_G,
            current_excit_source=constants.ExcitationSource.INTERNAL,
            current_excit_val=wiring.iepe_current_ma / 1000,
        )
    return task.ai_channels.add_ai_voltage_chan(
        physical_channel, name, terminal_config, min_val=-wiring.range_v, max_val=wiring.range_v
    )


def _tune(task: Any, channels: list[Any], tuning: DaqTuning) -> None:
    not_empty = constants.InputDataTransferCondition.ON_BOARD_MEMORY_NOT_EMPTY
    properties = (
        (channels, "ai_data_xfer_req_cond", not_empty if tuning.transfer_when_not_empty else None),
        (channels, "ai_usb_xfer_req_size", tuning.usb_transfer_bytes),
        (channels, "ai_usb_xfer_req_count", tuning.usb_transfer_count),
        ([task.in_stream], "wait_mode", tuning.wait_mode and constants.WaitMode[tuning.wait_mode.upper()]),
    )
    for owners, name, value in properties:
        if value is None:
            continue
        try:
            for owner in owners:
                setattr(owner, name, value)
        except errors.DaqError as error:
            if not is_unsupported(error):
                raise
            _log.warning("The DAQ has no %s, and runs without that tuning", name)


def _filter_delay_ms(channel: Any) -> float:
    """A delay inside the converter, which neither the backlog nor the host's clock can show."""
    try:
        channel.ai_filter_delay_units = constants.DigitalWidthUnits.SECONDS
        return 1000 * float(channel.ai_filter_delay)
    except errors.DaqError as error:
        if not is_unsupported(error):
            raise
        return 0.0
