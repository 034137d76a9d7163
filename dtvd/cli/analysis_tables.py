"""The analyses' summaries, for reading in a terminal."""

from typing import Any

from dtvd.cli.output import print_table, printable

Summary = dict[str, Any]

_SPLITS = {
    "test_20_percent": "the paper's 20% test",
    "ten_folds": "its 10 folds",
    "people_left_out": "people left out",
    "this_recording": "this recording",
}
_BREATHING = {
    "volume": "a volume channel",
    "flow": "a flow channel",
    "ecg": "the ECG, which only approximates it",
}


def morphology(summary: Summary) -> None:
    print(
        "NPC = {npc}: that many principal components hold 80% of the variance of {beats} beats. "
        "A higher NPC means less alike beats; compare it only between recordings from one sensor.".format_map(
            summary
        )
    )
    print("It is 1 when all beats look alike. Compare it only with recordings of the same length and sensor.")
    shares = summary["variance_shares"]
    rows = (
        (count, f"{share:.1%}", f"{sum(shares[:count]):.1%}") for count, share in enumerate(shares, start=1)
    )
    print_table(("component", "variance", "so far"), rows)


def morphology_cohort(summary: Summary) -> None:
    histogram = summary["histogram"]
    rows = (
        (
            npc := f"{point['threshold']:g}",
            *(counts.get(npc, 0) for counts in histogram.values()),
            f"{point['true_positive_rate']:.2f}",
            f"{point['false_positive_rate']:.2f}",
        )
        for point in summary["roc"]
    )
    print_table(
        ("NPC", *(f"people: {group}" for group in histogram), "true positive rate", "false positive rate"),
        rows,
    )
    print(
        printable(
            "That NPC or more is taken as {positive!r}. Area under the ROC: {auc:.2f}.".format_map(summary)
        )
    )
    print(
        "Nearest to the ideal is a threshold of {threshold:g}, chosen on these same people.".format_map(
            summary["best"]
        )
    )


def respiration_fit(summary: Summary) -> None:
    print(
        "{beats} beats of {people} people.".format_map(summary),
        f"Respiration is from {_BREATHING[summary['breathing']]}.",
    )
    _respiration_tests(summary)
    if "people_left_out" not in summary["tests"]:
        print("With one person, nothing shows how it does on another.")


def respiration_estimate(summary: Summary) -> None:
    methods, beats = ("regression", "svr", "network"), summary["predictions"]
    rows = (
        (f"{beat['mc_s']:.3f}", *("{mc:.2f} {ao:.2f}".format_map(beat[m]) for m in methods))
        for beat in beats[:20]
    )
    print(f"Respiration at MC and AO, from 0 to 1, in the first of {len(beats)} beats. --json has them all.")
    print_table(("MC (s)", *methods), rows)
    if summary["tests"]:
        print()
        _respiration_tests(summary)


def _respiration_tests(summary: Summary) -> None:
    rows = (
        (
            _SPLITS[split],
            test["beats"],
            method,
            *(test[method][at][name] for name in ("r", "sse") for at in ("mc", "ao")),
        )
        for split, test in summary["tests"].items()
        for method in ("regression", "svr", "network")
    )
    print_table(("tested on", "beats", "method", "r at MC", "r at AO", "SSE at MC", "SSE at AO"), rows)


def clusters(summary: Summary) -> None:
    print(
        "Clusters of {cluster_sizes[0]} and {cluster_sizes[1]} beats. The elbow is at {elbow}.".format_map(
            summary
        )
    )
    change = _percent(summary["variability_change_percent"])
    print(
        "Variability: {variability_before:.3g} before clustering, {variability_after:.3g} after ({}).".format(
            change, **summary
        )
    )
    if boundary := summary["boundary"]:
        print(
            "Flow and volume tell the cluster in {accuracy:.0%} of beats: {cross_validated_accuracy:.0%}"
            " cross-validated, {accuracy_by_guessing:.0%} by guessing.".format_map(boundary),
            f"Respiration is from {_BREATHING[boundary['breathing']]}.",
        )
    else:
        print("There is no boundary in flow and volume: that needs respiration, and 3 beats in each cluster.")
    names = ("variability", "low_energy_share", "heart_rate_bpm", "breathing_band_power_bpm2")

    def cell(state: Summary, name: str) -> str | None:
        change = f" ({_percent(state['change_percent'][name])})" if "change_percent" in state else ""
        return None if state[name] is None else f"{state[name]:.3g}{change}"

    rows = (
        (label, state["beats"], *(cell(state, name) for name in names))
        for label, state in summary["states"].items()
    )
    print()
    print_table(("span", "beats", "variability", "0-20 over 0-50 Hz", "bpm", "0.15-0.4 Hz (bpm^2)"), rows)


def age_fit(summary: Summary) -> None:
    people = summary["people"]
    rows = (
        (name, p["group"], p["beats"], f"{p['knn']:.0%}", f"{p['network']:.0%}") for name, p in people.items()
    )
    print_table(("left out", "group", "beats", "right by knn", "right by network"), rows)
    for method, figures in summary["methods"].items():
        print(
            "{}: {accuracy:.1%} of beats right, {balanced_accuracy:.1%} with the groups weighed equally;"
            " {people_right} of {} people.".format(method, len(people), **figures)
        )
    print("Always naming the larger group gives {accuracy_by_guessing:.1%}.".format_map(summary))


def age_estimate(summary: Summary) -> None:
    groups = list(summary["shares"]["knn"])
    print(f"The share of {summary['beats']} beats that resemble each group. It holds for one sensor only.")
    print_table(
        ("method", *groups),
        ((m, *(f"{s:.0%}" for s in each.values())) for m, each in summary["shares"].items()),
    )


def _percent(change: float | None) -> str:
    return "-" if change is None else f"{change:+.0f}%"
