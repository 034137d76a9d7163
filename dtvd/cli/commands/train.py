"""`dtvd train`"""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from dtvd.errors import InputError


def train(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where the model goes, as JSON.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Recordings, each with a NAME.ref.csv. May be repeated."),
    ] = None,
    simulated: Annotated[int, typer.Option(min=0, help="How many simulated patients to add.")] = 100,
) -> None:
    """Fit the MC and AC classifiers."""
    if not find_spec("sklearn"):
        raise InputError("training needs scikit-learn: install dtvd with its `train` extra")
    from dtvd.offline.tables import staged_folder
    from dtvd.training import fitting

    with staged_folder(out.parent) as folder:
        document = fitting.train(data or [], simulated)
        (folder / out.name).write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    for origin in document["trained_on"]:
        print(
            "{source}: {people} people, {runs} runs of cycles. Held out by person, in percent:".format_map(
                origin
            )
        )
        for name, percent in origin["held_out_percent"].items():
            print(f"  {name:28}{'-' if percent is None else percent:>6}")
    if not data:
        print("No real recording went into this model, so do not trust it on a real person.")
    print(f"The model is in {out}")
