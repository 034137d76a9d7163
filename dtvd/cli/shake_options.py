"""The options of `dtvd replay --shake`: one for each parameter of the vibrator's model."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from dtvd.errors import InputError
from simulators.vibrator_model import RANGES, ROUGH, VibratorModel

_PANEL = "A simulated vibrator (a stress model, not a measurement of any rig)"


def _option(name: str, metavar: str, meaning: str) -> Any:
    least, most = RANGES[name]
    return typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        min=least,
        max=most,
        help=meaning,
        show_default=f"{getattr(ROUGH, name):g}",
        rich_help_panel=_PANEL,
    )


Shake = Annotated[
    bool,
    typer.Option("--shake", help="Let each burst shake the recorded ECG and SCG.", rich_help_panel=_PANEL),
]
Artefact = Annotated[
    float | None, _option("artefact", "SHARE", "Its peak on the ECG, over the QRS's height.")
]
ResonanceHz = Annotated[float | None, _option("resonance_hz", "HZ", "The chest's own frequency.")]
RingMs = Annotated[
    float | None, _option("ring_ms", "MS", "The time in which the ringing falls to a quarter.")
]
Harmonics = Annotated[float | None, _option("harmonics", "SHARE", "The artefact's second harmonic.")]
SkinStep = Annotated[float | None, _option("skin_step", "SHARE", "The ECG baseline's shift during a burst.")]
Breath = Annotated[float | None, _option("breath", "SHARE", "How much the artefact varies with the breath.")]
JitterMs = Annotated[float | None, _option("jitter_ms", "MS", "Each edge is late by up to this, at random.")]
Clip = Annotated[
    float | None, _option("clip", "SHARE", "The accelerometer's range, over the shaking's peak.")
]
DelayMs = Annotated[float | None, _option("delay_ms", "MS", "A delay that the controller is not told of.")]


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
