"""`dtvd score`"""

from pathlib import Path
from typing import Annotated

import typer

from dtvd.cli import options, output
from dtvd.errors import InputError

LONGEST_RUN_DOWN_MS = 200


def score(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="RESULTS...", help="What `dtvd replay` wrote, for one recording or many."),
    ],
    reference: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE",
            help="A table of labels, or a folder with a NAME.ref.csv for each recording. May be repeated,"
            " once for each RESULTS.",
        ),
    ],
    each: Annotated[bool, typer.Option("--each", help="Also give each record's own figures.")] = False,
    run_down_ms: Annotated[
        float,
        typer.Option("--run-down", metavar="MS", help="How long the chest shakes after the drive stops."),
    ] = 10,
    as_json: options.AsJson = False,
) -> None:
    """Score replay results against your own labels.

    The labels are beats (r_s, and optionally ac_s and kind), QRS onsets (onset_s), or rhythms (start_s,
    end_s and rhythm). Times are seconds from the first sample. Several records are pooled.
    """
    if not 0 <= run_down_ms <= LONGEST_RUN_DOWN_MS:
        raise InputError(f"--run-down {run_down_ms:g}: it must be from 0 to {LONGEST_RUN_DOWN_MS} ms")

    from dtvd.offline.scoring.figures import FIGURES
    from dtvd.offline.scoring.records import score_records

    scores = score_records(results, reference, run_down_ms / 1000)
    output.warn(scores.warnings)
    if as_json:
        output.print_json({"format_version": 1, **scores.groups} | ({"each": scores.each} if each else {}))
        return
    names, groups = list(scores.groups["all"]), scores.groups.values()
    if each:
        rows = ([folder, *map(figures.get, names[1:])] for folder, figures in scores.each.items())
        output.print_table(["results", *names[1:]], rows)
        print()
    meanings = {"records": "records scored"} | {name: figure.meaning for name, figure in FIGURES.items()}
    output.print_table(
        ["figure", *scores.groups, "meaning"],
        ([name, *(figures.get(name) for figures in groups), meanings[name]] for name in names),
    )
