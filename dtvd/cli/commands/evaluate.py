"""`dtvd evaluate`"""

from typing import Annotated, Any

import typer

from dtvd.cli import options, output
from dtvd.cli.commands.train import unseen_labels
from dtvd.errors import InputError

SPLITS = {"ten_folds": "10 folds", "test_30_percent": "30% test", "people_left_out": "unseen"}


def evaluate(
    data: options.LabelledFolders = None,
    simulated: options.SimulatedPatients = 0,
    classifier: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only this one of logistic, lda, qda, svm, forest, network. May be repeated."
        ),
    ] = None,
    features: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="One of paper, dtvd, spectral, arma; by default the first two. May be repeated.",
        ),
    ] = None,
    slow_cycles: Annotated[
        int,
        typer.Option(min=100, metavar="N", help="The most cycles that svm, forest and network learn from."),
    ] = 500,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="Seeds the random splits and the fits.")
    ] = 0,
    jobs: options.Jobs = None,
    ecg: options.EcgChannel = None,
    scg: options.ScgChannel = None,
    scg_from: options.ScgFrom = None,
    rate: options.RateHz = None,
    as_json: options.AsJson = False,
) -> None:
    """Compare classifiers and features, as in the paper's Table 1."""
    if not data and not simulated:
        raise InputError("nothing to evaluate on: give --data DIR, or --simulated 100")
    options.require_extra("train", "sklearn")
    from dtvd.recordings import Choice
    from dtvd.training import evaluation
    from dtvd.training.examples import gather

    groups = gather(data or [], simulated, Choice(ecg, scg, rate, scg_from=scg_from))
    examples = [example for group, _ in groups for example in group]
    document = evaluation.evaluate(
        examples,
        classifier or list(evaluation.CLASSIFIERS),
        slow_cycles,
        seed,
        jobs or -1,
        features or evaluation.COMPARED,
    )
    origins = [origin for _, origin in groups]
    output.warn(unseen_labels(origins))
    if as_json:
        output.print_json(document | {"sources": origins})
    else:
        _print_tables(document)


def _print_tables(document: dict[str, Any]) -> None:
    print(f"{document['people']} people. Percent of cycles whose desired record was picked, and in brackets")
    print("whose closure was found within 20 ms. Only `unseen` tests on other people than it learnt from.")
    for profile, counts in document["cycles"].items():
        print(f"\n{profile.upper()}: {counts['all']} cycles, {counts['clean'] / counts['all']:.0%} clean")
        rows = [
            [row["classifier"], row["features"], row["cycles"]]
            + ["{desired_record:.0f} ({within_20ms:.0f})".format_map(row[split]) for split in SPLITS]
            for row in document["results"]
            if row["profile"] == profile
        ]
        output.print_table(["classifier", "features", "cycles", *SPLITS.values()], rows)
    print(
        "\nThe figures are no better than the labels. Without mc_s in them, MC is model-labelled by a rule."
    )
