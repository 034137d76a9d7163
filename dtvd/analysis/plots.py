"""A picture for each result."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dtvd.analysis import clusters, morphology
from dtvd.analysis.age import AgeEstimate, AgeFit
from dtvd.analysis.beats import CAUTION, evenly
from dtvd.analysis.respiration import METHODS, RespirationEstimate, RespirationFit

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#888888"  # Okabe and Ito's
PAIR = (BLUE, ORANGE)
MOST_TRACES = 80


def draw(outcome: Any, title: str, path: Path) -> None:
    # Names come from users' files, so a dollar sign in one must not start a formula.
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure(figsize=(12, 4.5), layout="constrained")
        _PAINTERS[type(outcome)](figure, outcome)
        figure.suptitle(title)
        figure.supxlabel(CAUTION, fontsize="small", color=GREY)
        figure.savefig(path, dpi=110)


def _morphology(figure: Figure, found: morphology.Morphology) -> None:
    beats, spectrum = figure.subplots(1, 2, width_ratios=(2, 1))
    ms = np.arange(found.aligned.shape[1]) - morphology.SHIFT_MS
    beats.plot(
        ms, np.transpose(evenly(list(found.aligned), MOST_TRACES)), color=BLUE, alpha=0.15, linewidth=0.7
    )
    beats.plot(ms, found.aligned.mean(axis=0), color="black", label="mean")
    beats.set(
        title=f"{len(found.aligned)} beats, aligned", xlabel="ms from R", ylabel="SCG (standard deviations)"
    )
    beats.legend(frameon=False)
    held = 100 * found.variance_shares.cumsum()[: max(10, found.npc + 3)]
    counts = np.arange(1, len(held) + 1)
    spectrum.bar(counts, held, color=[BLUE if count <= found.npc else "#CCCCCC" for count in counts])
    spectrum.axhline(100 * morphology.VARIANCE_SHARE, color=ORANGE)
    spectrum.set(title=f"NPC = {found.npc}", xlabel="components", ylabel="variance held (%)", ylim=(0, 100))
    spectrum.xaxis.set_major_locator(MaxNLocator(integer=True))


def _morphology_cohort(figure: Figure, cohort: morphology.MorphologyCohort) -> None:
    histogram, roc = figure.subplots(1, 2, width_ratios=(2, 1))
    values = [list(people.values()) for people in cohort.npc.values()]
    labels = [f"{group} (n = {len(people)})" for group, people in cohort.npc.items()]
    histogram.hist(values, np.arange(0.5, max(map(max, values)) + 1.5), color=PAIR, label=labels)
    histogram.set(xlabel="NPC", ylabel="people")
    histogram.legend(frameon=False)
    for axis in (histogram.xaxis, histogram.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    summary = cohort.summary()
    points = [(point["false_positive_rate"], point["true_positive_rate"]) for point in summary["roc"]]
    roc.plot([0, 1], [0, 1], ":", color=GREY)
    roc.plot(*np.transpose([*points, (0, 0)]), "o-", color=BLUE)
    best = summary["best"]
    place = best["false_positive_rate"], best["true_positive_rate"]
    roc.annotate(f"NPC ≥ {best['threshold']:g}", place, (8, -14), textcoords="offset points")
    roc.set(
        title=f"For {cohort.positive}: area {summary['auc']:.2f}",
        xlabel="false positive rate",
        ylabel="true positive rate",
    )


def _respiration_fit(figure: Figure, fit: RespirationFit) -> None:
    splits = [split for split in fit.tests if split != "ten_folds"]
    figure.set_figheight(1 + 3.3 * len(splits))
    for row, split in zip(
        figure.subplots(len(splits), len(METHODS), squeeze=False, sharex=True, sharey=True),
        splits,
        strict=True,
    ):
        test = fit.tests[split]
        for panel, method in zip(row, METHODS, strict=True):
            panel.plot([0, 1], [0, 1], ":", color=GREY)
            panel.scatter(
                test.measured[:, 0],
                test.predicted[method][:, 0],
                10,
                BLUE,
                alpha=min(1, 0.1 + 100 / len(test.measured)),
                linewidths=0,
            )
            panel.set_title(
                f"{method}, {split.replace('_', ' ')}: r = {test.figures()[method]['mc']['r']}",
                fontsize="medium",
            )
            panel.set(xlabel=f"respiration at MC ({fit.model.breathing})", ylabel="predicted")
            panel.label_outer()


def _respiration_estimate(figure: Figure, estimate: RespirationEstimate) -> None:
    panel, shown = figure.subplots(), slice(MOST_TRACES)
    mc_s = estimate.fiducials_s[shown, 0]
    if estimate.measured is not None:
        panel.plot(mc_s, estimate.measured[shown, 0], "o-", color="black", markersize=4, label="measured")
    for (method, predicted), colour in zip(estimate.predicted.items(), (GREEN, ORANGE, BLUE), strict=True):
        panel.plot(mc_s, predicted[shown, 0], ".-", color=colour, linewidth=1, label=method)
    panel.set(title=f"The first {len(mc_s)} beats", xlabel="s", ylabel="respiration at MC (0 to 1)")
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _clusters(figure: Figure, found: clusters.Clustering) -> None:
    compared = len(found.states) > 1
    layout = [["shapes", "shapes", "elbow", *["boundary"] * bool(found.boundary)]]
    panels = figure.subplot_mosaic(layout + [["states"] * len(layout[0])] * compared)  # type: ignore[arg-type]
    figure.set_figheight(7.5 if compared else 4.5)
    for cluster, (medoid, colour) in enumerate(zip(found.medoids, PAIR, strict=True)):
        members = np.flatnonzero(found.clusters == cluster)
        for at in [*evenly(list(members), MOST_TRACES // 4), None]:
            wave = found.waves[medoid if at is None else at]
            ms = clusters.STEP_MS * np.arange(len(wave)) - clusters.SHIFT_MS
            label = f"medoid of {len(members)} beats" if at is None else None
            panels["shapes"].plot(
                ms,
                wave,
                color=colour,
                alpha=1 if label else 0.1,
                linewidth=1.3 if label else 0.7,
                label=label,
            )
    reach = 1.8 * max(np.abs(found.waves[medoid]).max() for medoid in found.medoids)  # not a cough's
    panels["shapes"].set(
        title="The two clusters", xlabel="ms from R", ylabel="SCG (RMS)", ylim=(-reach, reach)
    )
    panels["shapes"].legend(frameon=False)
    panels["elbow"].plot(range(1, len(found.variability) + 1), found.variability, "o-", color="black")
    panels["elbow"].set(
        title=f"Elbow at {found.elbow}", xlabel="clusters", ylabel="mean DTW distance to the medoid"
    )
    if boundary := found.boundary:
        panel = panels["boundary"]
        for cluster, (colour, marker) in enumerate(zip(PAIR, "vo", strict=True)):
            panel.plot(*boundary.points[boundary.clusters == cluster].T, marker, color=colour, markersize=3)
        flow, volume = np.meshgrid(panel.get_xlim(), panel.get_ylim())
        side = boundary.weights[0] * flow + boundary.weights[1] * volume + boundary.bias
        if side.min() < 0 < side.max():
            panel.contour(flow, volume, side, [0], colors="black")
        panel.set(title=f"SVM: {boundary.accuracy:.0%} right", xlabel="flow (SD)", ylabel="volume (SD)")
    if compared:
        (baseline, _), *others = found.summary()["states"].items()
        for number, (label, state) in enumerate(others):
            changes = [change or 0 for change in state["change_percent"].values()]
            panels["states"].bar(
                np.arange(len(changes)) + 0.8 * (number + 0.5) / len(others) - 0.4,
                changes,
                0.7 / len(others),
                label=label,
            )
        panels["states"].set_xticks(
            range(4), ["variability", "0-20 Hz energy share", "heart rate", "0.15-0.4 Hz rate power"]
        )
        panels["states"].axhline(0, color="black", linewidth=0.8)
        panels["states"].set_ylabel(f"change from {baseline} (%)")
        panels["states"].legend(frameon=False)


def _age_fit(figure: Figure, fit: AgeFit) -> None:
    panel = figure.subplots()
    people = sorted(fit.people.items(), key=lambda item: fit.model.groups.index(item[1]["group"]))
    for offset, method, colour in zip((-0.2, 0.2), ("knn", "network"), PAIR, strict=True):
        panel.bar(
            np.arange(len(people)) + offset,
            [100 * p[method] for _, p in people],
            0.4,
            color=colour,
            label=method,
        )
    panel.axvline(sum(person["group"] == fit.model.groups[0] for _, person in people) - 0.5, color="black")
    panel.axhline(50, linestyle=":", color=GREY)
    panel.set_xticks(range(len(people)), [name[:16] for name, _ in people], rotation=90)
    panel.set(
        title="Each person left out. Left: {}; right: {}".format(*fit.model.groups),
        ylabel="beats classed rightly (%)",
    )
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _age_estimate(figure: Figure, estimate: AgeEstimate) -> None:
    panel, left = figure.subplots(), np.zeros(len(estimate.shares))
    for group, colour in zip(next(iter(estimate.shares.values())), PAIR, strict=True):
        percents = np.array([100 * shares[group] for shares in estimate.shares.values()])
        panel.barh(list(estimate.shares), percents, 0.5, left, color=colour, label=group)
        left = left + percents
    panel.set(xlabel=f"percent of {estimate.beats} beats", xlim=(0, 100))
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


_PAINTERS: dict[type, Any] = {
    morphology.Morphology: _morphology,
    morphology.MorphologyCohort: _morphology_cohort,
    RespirationFit: _respiration_fit,
    RespirationEstimate: _respiration_estimate,
    clusters.Clustering: _clusters,
    AgeFit: _age_fit,
    AgeEstimate: _age_estimate,
}
