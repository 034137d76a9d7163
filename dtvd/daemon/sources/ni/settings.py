"""Settings of the NI DAQ. Imports neither nidaqmx nor numpy, so checking a file is quick."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

__all__ = ["DaqSettings", "DaqTuning", "EcgInput", "ScgInput", "VoltageInput"]

_DEVICE = r"[A-Za-z0-9_][A-Za-z0-9_-]*"
# One input only: the driver would expand "ai0:3" or "ai0,ai1" and shift every later row.
_INPUT = rf"^({_DEVICE}/)?ai(0|[1-9][0-9]{{0,2}})$"


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class VoltageInput(_Section):
    """One analog input, in volts."""

    channel: str = Field(
        pattern=_INPUT, description="The input, as ai0, or as cDAQ1Mod2/ai0 if it is not on `device`."
    )
    range_v: float = Field(default=5.0, ge=0.01, le=60, description="The input range is plus and minus this.")
    terminal_mode: Literal["differential", "rse", "nrse", "pseudo_differential"] = Field(
        default="differential", description="How the input is wired."
    )


class EcgInput(VoltageInput):
    """The output of an isolated ECG amplifier."""

    channel: str = Field(default="ai0", pattern=_INPUT, description="The input that carries the ECG.")
    sensitivity_v_per_mv: float = Field(
        default=1.0, ge=1e-4, le=100, description="The amplifier's output for 1 mV at the electrodes."
    )
    zero_v: float = Field(default=0.0, ge=-10, le=10, description="The amplifier's output for 0 mV.")


class ScgInput(VoltageInput):
    """The accelerometer's axis into the chest."""

    channel: str = Field(default="ai1", pattern=_INPUT, description="The input that carries the SCG.")
    sensitivity_v_per_g: float = Field(
        default=1.0, ge=1e-3, le=100, description="The sensor's output for 1 g."
    )
    zero_v: float = Field(default=0.0, ge=-10, le=10, description="The sensor's output for 0 g.")
    iepe_current_ma: float = Field(
        default=0.0,
        ge=0,
        le=20,
        description="IEPE excitation that the DAQ supplies; 0 for a plain voltage input.",
    )

    @model_validator(mode="after")
    def _iepe_has_no_offset(self) -> Self:
        if self.iepe_current_ma and self.zero_v:
            raise ValueError("zero_v must be 0 with iepe_current_ma, because an IEPE input is AC-coupled")
        return self


class DaqTuning(_Section):
    """Driver properties that may shorten the delay. A device that lacks one runs without it."""

    transfer_when_not_empty: bool = Field(
        default=False,
        description="Move samples to the host at once, without waiting for the device's memory to fill.",
    )
    usb_transfer_bytes: int | None = Field(
        default=None, ge=1, le=1 << 20, description="The largest USB transfer; unset leaves it to the driver."
    )
    usb_transfer_count: int | None = Field(
        default=None, ge=1, le=64, description="USB transfers in flight; unset leaves it to the driver."
    )
    wait_mode: Literal["wait_for_interrupt", "sleep", "yield", "poll"] | None = Field(
        default=None,
        description="How a read waits; yield and poll keep a core busy. Unset leaves it to the driver.",
    )


class DaqSettings(_Section):
    """One continuous, hardware-timed task at 1 kHz."""

    device: str = Field(
        default="Dev1", pattern=f"^{_DEVICE}$", description="The device's name, as nilsdev lists it."
    )
    ecg: EcgInput = Field(default=EcgInput(), description="The ECG input.")
    scg: ScgInput = Field(default=ScgInput(), description="The accelerometer input.")
    respiration: VoltageInput | None = Field(default=None, description="A respiration band, if there is one.")
    drive_loopback: VoltageInput | None = Field(
        default=None,
        description="The firmware's drive pin wired to a spare input, to measure the true delay.",
    )
    block_samples: int = Field(
        default=2,
        ge=1,
        le=20,
        description="Samples per read during a burst, until the next QRS is near. Each adds up to 1 ms.",
    )
    read_timeout_ms: float = Field(
        default=100.0,
        ge=30,
        le=200,
        description="A read that waits this long means that the stream has stalled.",
    )
    max_filter_delay_ms: float = Field(
        default=2.0, ge=0, le=10, description="A converter that reports a longer delay of its own is refused."
    )
    tuning: DaqTuning = Field(default=DaqTuning(), description="Optional driver properties.")

    def inputs(self) -> dict[str, VoltageInput]:
        """The inputs in use, by the name of their setting, in the order of a block's rows."""
        every = {
            "ecg": self.ecg,
            "scg": self.scg,
            "respiration": self.respiration,
            "drive_loopback": self.drive_loopback,
        }
        return {name: wiring for name, wiring in every.items() if wiring}

    def physical_channel(self, wiring: VoltageInput) -> str:
        return wiring.channel if "/" in wiring.channel else f"{self.device}/{wiring.channel}"

    @model_validator(mode="after")
    def _inputs_are_distinct(self) -> Self:
        users: dict[str, str] = {}
        for name, wiring in self.inputs().items():
            channel = self.physical_channel(wiring)
            if (first := users.setdefault(channel.lower(), name)) != name:  # the driver ignores case
                raise ValueError(f"{first} and {name} are both on {channel}; give each its own channel")
        return self
