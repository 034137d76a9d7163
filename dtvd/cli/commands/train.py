"""`dtvd train`"""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from dtvd.cli import options
from dtvd.errors import InputError


def train(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where the model goes, as JSON.")],
    data: options.LabelledFolders = None,
    simulated: options.SimulatedPatients = 100,
    features: Annotated[
        Literal["dtvd", "paper"], typer.Option(help="dtvd's features, or the paper's plain ones.")
    ] = "dtvd",
    ecg: options.EcgChannel = None,
    scg: options.ScgChannel = None,
    rate: options.RateHz = None,
) -> None:
    """Fit the MC and AC classifiers."""
    options.require_extra("train", "sklearn")
    from dtvd.cardiac.candidates import FEATURE_SETS
    from dtvd.offline.atomic_output import staged_file
    from dtvd.recordings import Choice
    from dtvd.training import fitting

    if out.suffix != ".json":  # and so it is no recording and no label file
        raise InputError(f"{out}: a model's name must end in .json")
    with staged_file(out) as draft:
        document = fitting.train(data or [], simulated, FEATURE_SETS[features], Choice(ecg, scg, rate))
        draft.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    for origin in document["trained_on"]:
        print(
            "{source}: {people} people, {runs} runs of cycles. Held out by person, in percent:".format_map(
                origin
            )
        )
        for name, percent in origin["held_out_percent"].items():
            print(f"  {name:28}{'-' if percent is None else percent:>6}")
        if unused := origin.get("rows_unused"):
            print(f"  {unused} rows of its labels have use = 0, and were left out.")
    if not data:
        print("No real recording went into this model, so do not trust it on a real person.")
    print(f"The model is in {out}")
