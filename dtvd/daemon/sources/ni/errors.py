"""NI-DAQmx's errors, as what happened and what to do about it."""

import shlex
import sys

from nidaqmx import errors
from nidaqmx.error_codes import DAQmxErrors as Code

from dtvd.daemon.sources.interface import SourceError, SourceFault

__all__ = ["DMA_ADVICE", "explain", "is_unsupported"]

DMA_ADVICE = "for a PCIe card, look for IOMMU faults in the kernel log, and if so boot with the IOMMU off"

# Each row: the kind, its codes, then what happened and what to do.
_KNOWN = (
    (
        SourceFault.UNPLUGGED,
        (
            Code.DEVICE_REMOVED,
            Code.DEV_ABSENT_OR_UNAVAILABLE,
            Code.DEV_CANNOT_BE_ACCESSED,
            Code.RETRIEVING_NETWORK_DEVICE_PROPERTIES,
            Code.MODULE_CHANGE_DURING_CONNECTION_LOSS,
            Code.DRIVER_DEVICE_GUID_NOT_FOUND_ROUTING,
            Code.NETWORK_STATUS_CONNECTION_LOST,
            Code.PAL_TRANSFER_ABORTED,
            Code.RESOURCE_NOT_IN_POOL_ROUTING,
            Code.RUNTIME_ABORTED_ROUTING,
            Code.RUNTIME_ABORTING_ROUTING,
        ),
        "is unplugged or unreachable: check its cable and power",
    ),
    (
        SourceFault.UNPLUGGED,
        (Code.PAL_USB_TRANSACTION_ERROR,),
        "had a USB error: replug it, with a short cable and no hub, away from the vibrator's power wires",
    ),
    (
        # The driver says the same of a misspelt name and of a device that is not plugged in.
        SourceFault.UNPLUGGED,
        (Code.INVALID_DEVICE_ID,),
        "was not found: plug it in, or set `device` to a name that nilsdev lists",
    ),
    (
        SourceFault.RESERVED,
        (Code.PAL_RESOURCE_RESERVED, Code.RESOURCE_ALREADY_RESERVED),
        "is reserved by another task: close the program that uses it, which may be another dtvd",
    ),
    (
        SourceFault.RESERVED,
        (Code.NETWORK_DEVICE_NOT_RESERVED_BY_HOST,),
        "is a network device that this computer has not reserved: reserve it in NI's configuration utility",
    ),
    (
        SourceFault.RESERVED,
        (Code.NETWORK_DEVICE_RESERVED_BY_ANOTHER_HOST,),
        "is reserved by another computer: release it there, then reserve it in NI's configuration utility",
    ),
    (
        SourceFault.OVERFLOW,
        (Code.SAMPLES_NO_LONGER_AVAILABLE,),
        "lost samples because they were not read in time: free the processor and use real-time priority",
    ),
    (
        SourceFault.OVERFLOW,
        (Code.INPUT_FIFO_OVERFLOW, Code.INPUT_FIFO_OVERFLOW_2),
        "lost samples because its own memory filled: give it a USB port or network link of its own",
    ),
    (
        SourceFault.STALLED,
        (Code.SAMPLES_NOT_YET_AVAILABLE, Code.OPERATION_TIMED_OUT, Code.PAL_TRANSFER_TIMED_OUT),
        "stopped delivering samples: check its cable, turn off USB power saving, and replug it",
    ),
    (
        SourceFault.BAD_SETTING,
        (Code.PHYSICAL_CHAN_DOES_NOT_EXIST, Code.CHAN_ALREADY_IN_TASK),
        "cannot use that input: correct the `channel` setting",
    ),
    (
        SourceFault.BAD_SETTING,
        (Code.PHYS_CHAN_MEAS_TYPE,),
        "cannot make that measurement: if it has no IEPE, set iepe_current_ma to 0 and use a conditioner",
    ),
    (
        SourceFault.BAD_SETTING,
        (Code.INVALID_ATTRIBUTE_VALUE,),
        "refuses a setting: compare the range, terminal mode, IEPE current and tuning with its data sheet",
    ),
    (
        SourceFault.COERCED_RATE,
        (Code.SAMP_RATE_TOO_HIGH, Code.SAMPLE_RATE_NUM_CHANS_CONVERT_PERIOD_COMBO),
        "cannot sample these inputs at 1 kHz: use a multifunction device such as the PCIe-6323",
    ),
    (SourceFault.OTHER, (Code.PAL_HARDWARE_FAULT,), f"reports a hardware failure: {DMA_ADVICE}"),
)
_BY_CODE = {int(code): (kind, text) for kind, codes, text in _KNOWN for code in codes}
_UNKNOWN = (SourceFault.OTHER, "failed: replug it, and if that does not help restart the computer")
_DRIVER_TEXT_CHARACTERS = 400  # enough for the property, the value asked for and the values possible


def explain(error: Exception, device: str) -> SourceError:
    # None of these is a DaqError. OSError is the loader's, for a driver that is there but broken.
    absent = (errors.DaqNotFoundError, errors.DaqNotSupportedError, errors.DaqFunctionNotSupportedError)
    detail = " ".join(str(error).split())[:_DRIVER_TEXT_CHARACTERS]
    if isinstance(error, (*absent, OSError)):
        return SourceError(
            SourceFault.MISSING_DRIVER,
            "The NI-DAQmx driver is missing or unusable: install it with "
            f"`sudo {shlex.quote(sys.executable)} -m nidaqmx installdriver` and restart the computer. "
            f"({detail})",
        )
    if isinstance(error, errors.DaqError):
        kind, text = _BY_CODE.get(error.error_code, _UNKNOWN)
        return SourceError(kind, f"DAQ {device} {text}. (NI-DAQmx {error.error_code}: {detail})")
    kind, text = _UNKNOWN
    return SourceError(kind, f"DAQ {device} {text}. ({type(error).__name__}: {detail})")


def is_unsupported(error: Exception) -> bool:
    """Whether the device or the driver merely lacks the property that was asked for."""
    return isinstance(error, errors.DaqError) and error.error_code in (
        Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT,
        Code.ATTR_NOT_SUPPORTED,
    )
