"""`dtvd annotate`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from dtvd.cli import options, output
from dtvd.errors import InputError


def annotate(
    recording: options.RecordingPath,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default NAME.ref.csv, beside the recording.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace earlier labels, corrections included.")
    ] = False,
    ecg: options.EcgChannel = None,
    scg: options.ScgChannel = None,
    rate: options.RateHz = None,
    from_s: options.FromS = 0.0,
    to_s: options.ToS = None,
    model: options.ModelFile = None,
) -> None:
    """Propose MC and AC for every beat, to correct and to train on."""
    from dtvd.model import load_model
    from dtvd.offline.atomic_output import staged_file, write_csv
    from dtvd.offline.segmentation import segment
    from dtvd.recordings import Choice
    from dtvd.training.label_file import COLUMNS, SUFFIX, propose

    source, fitted = Choice(ecg, scg, rate).open(recording, quiet_only=True), load_model(model)
    out = out or source.beside(SUFFIX)
    with staged_file(out, inputs=[*source.files, model]) as draft:
        if out.exists() and not force:
            raise InputError(f"{out}: exists, and may hold corrections; give another --out, or --force")
        rows = propose(segment(source, from_s, math.inf if to_s is None else to_s), fitted)
        if not rows:
            raise InputError(f"{recording}: no heartbeat was found in channel {source.ecg_channel}")
        write_csv(draft, COLUMNS, rows)
    output.warn(source.warnings)
    used = sum(row[COLUMNS.index("use")] == 1 for row in rows)
    print(f"{len(rows)} beats, model-labelled: {used} with use = 1, and {len(rows) - used} in doubt.")
    print(
        f"Correct {out}, set use = 1 in the rows that you trust, and give its folder to `dtvd train --data`."
    )
