"""The options of `dtvd replay --shake`: one for each parameter of the vibrator's model."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from dtvd.errors import InputError
from simulators.vibrator_model import RANGES, ROUGH, VibratorModel


def _option(name: str, metavar: str, meaning: str) -> Any:
    least, most = RANGES[name]
    return typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        min=least,
        max=most,
        help=f"With --shake: {meaning} The default is {getattr(ROUGH, name):g}.",
    )


Shake = Annotated[
    bool,
    typer.Option(
        "--shake",
        help="Let a simulated vibrator shake both signals. It is a stress model, not a measured rig.",
    ),
]
Artefact = Annotated[
    float | None, _option("artefact", "SHARE", "the artefact's peak on the ECG, over the QRS's height.")
]
ResonanceHz = Annotated[float | None, _option("resonance_hz", "HZ", "the chest's own frequency.")]
RingMs = Annotated[
    float | None, _option("ring_ms", "MS", "the time in which the ringing falls to a quarter.")
]
Harmonics = Annotated[float | None, _option("harmonics", "SHARE", "the artefact's second harmonic.")]
SkinStep = Annotated[float | None, _option("skin_step", "SHARE", "the ECG baseline's shift during a burst.")]
Breath = Annotated[float | None, _option("breath", "SHARE", "how much the artefact varies with the breath.")]
JitterMs = Annotated[float | None, _option("jitter_ms", "MS", "each edge is late by up to this, at random.")]
Clip = Annotated[
    float | None, _option("clip", "SHARE", "the accelerometer's range, over the shaking's peak.")
]
DelayMs = Annotated[float | None, _option("delay_ms", "MS", "a delay that the controller is not told of.")]


def vibrator_model(shake: bool, **options: float | None) -> VibratorModel | None:
    given = {name: value for name, value in options.items() if value is not None}
    if given and not shake:
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} describes the vibrator, so it needs --shake"
        )
    try:
        return replace(ROUGH, **given) if shake else None
    except ValueError as error:
        raise InputError(str(error)) from None
