"""How a vibrator and a chest behave together. It is a stress model: no value here was measured on a rig."""

import math
from dataclasses import dataclass, fields

__all__ = ["GENTLE", "RANGES", "ROUGH", "VibratorModel"]

RANGES = {
    "artefact": (0.0, 4.0),
    "resonance_hz": (10.0, 120.0),
    "ring_ms": (0.0, 200.0),
    "harmonics": (0.0, 1.0),
    "skin_step": (-1.0, 1.0),
    "breath": (0.0, 0.9),
    "jitter_ms": (0.0, 10.0),
    "clip": (0.05, 1.0),
    "delay_ms": (0.0, 200.0),
}


@dataclass(frozen=True, kw_only=True)
class VibratorModel:
    artefact: float | None = None  # its peak on the ECG, over the QRS's height; None is 0.02 to 0.13 mV
    resonance_hz: float = 35.0
    ring_ms: float = 0.0  # in which the resonance falls to a quarter; 0 is a chest without one
    harmonics: float = 0.15  # the second harmonic over the fundamental, on the ECG
    skin_step: float = 0.0  # the baseline's shift while the skin is stretched, over the fundamental
    breath: float = 0.0  # the share by which the artefact waxes and wanes; the shaking does by half of it
    jitter_ms: float = 0.0  # each edge comes up to this much later, at random
    clip: float = 1.0  # the accelerometer's range over the shaking's amplitude; at 1 it never clips
    delay_ms: float = 0.0  # each edge comes this much later, and nobody tells the controller

    def __post_init__(self) -> None:
        for field in fields(self):
            value, (least, most) = getattr(self, field.name), RANGES[field.name]
            if value is not None and not (math.isfinite(value) and least <= value <= most):
                raise ValueError(f"{field.name} must be from {least:g} to {most:g}, not {value:g}")


GENTLE = VibratorModel()
ROUGH = VibratorModel(
    artefact=0.5, ring_ms=20, harmonics=0.3, skin_step=0.3, breath=0.25, jitter_ms=1, clip=0.8
)
