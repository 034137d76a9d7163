"""One printable, self-contained page about a session or a replay."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from markupsafe import Markup

from dtvd import __version__
from dtvd.analysis.beats import evenly
from dtvd.analysis.morphology import measure_morphology
from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.alarms import AlarmState
from dtvd.control.events import AlarmChanged, BeatSeen, CalibrationEnded, ModeChanged, PlanBurst, Vetoed
from dtvd.control.modes import Mode
from dtvd.control.settings import Settings
from dtvd.errors import InputError
from dtvd.offline.segmentation import segment
from dtvd.report import charts, wording
from dtvd.report.cycles import Beat, Closures, Cycle, covered_percent, expecting, lay_out
from dtvd.report.overlay import draw_overlay
from dtvd.report.stored_run import StoredRun
from dtvd.report.templating import TEMPLATES
from dtvd.sessions.calibration_marks import CycleMarks, MarkCollector

STRIPS_AT_STOP, STRIPS_AT_START = 4, 2  # a stop meets a real R, and a start only the expected AC
MOST_OVERLAYS = 500  # an hour of nothing but refusals, at any rate up to 125 bpm
MOST_LOG_LINES = 2000
CONSISTENCY_S = 600  # of signal for the NPC: it has long settled by then, and the report stays quick


def render_report(run: StoredRun) -> str:
    beats, calibrations = _follow(run)
    run_down_ms = run.settings["burst"]["run_down_ms"]
    cycles = lay_out(beats, run.outcome.bursts, run_down_ms, run.break_samples)
    closest = _closest(cycles)
    totals, log = run.outcome.totals(), _log(run)
    return TEMPLATES.get_template("report.html").render(
        run=run,
        version=__version__,
        sensed=wording.SENSED_NOTICE if run.settings["control"]["irregular_rhythm"] == "sensed" else "",
        totals=_totals(totals, cycles),
        endings=[
            (wording.burst_ending(why), count)
            for why, count in Counter(totals["bursts_ended_by"]).most_common()
        ],
        consistency=_consistency(run, calibrations),
        timeline=charts.timeline(run.outcome),
        withheld=[
            (wording.explain(reason)[0], seconds, 100 * seconds / totals["duration_s"])
            for reason, seconds in totals["without_vibration_s"].items()
        ],
        stack=charts.stack(cycles, run_down_ms) if cycles else None,
        strips=charts.strips(run.signals, closest, run.outcome.bursts, run_down_ms)
        if closest and run.signals
        else None,
        closest=[
            (wording.minutes(cycle.beat.r_sample / RATE_HZ), charts.approach(cycle, at_stop))
            for cycle, at_stop in closest
        ],
        calibrations=_calibrations(run, calibrations),
        log=log[:MOST_LOG_LINES],
        log_omitted=max(0, len(log) - MOST_LOG_LINES),
        settings=_settings(run.settings),
    )


def _follow(run: StoredRun) -> tuple[list[Beat], list[tuple[CalibrationEnded, list[CycleMarks]]]]:
    beats, calibrations, picks = [], [], MarkCollector()
    closures: Closures | None = None
    for event in run.outcome.events:
        picks.see(event)
        if isinstance(event, BeatSeen):
            beats.append(Beat(event.r_sample, event.kind, event.mode, closures))
        elif isinstance(event, PlanBurst) and beats:
            beats[-1] = expecting(beats[-1], event.r_ac_ms)
        elif isinstance(event, CalibrationEnded):
            calibrations.append((event, picks.take(event)))
            if event.accepted and event.r_ac_ms is not None:
                closures = Closures(event.r_mc_ms, event.r_ac_ms)
    return beats, calibrations


def _totals(totals: dict[str, Any], cycles: list[Cycle]) -> list[tuple[str, str, str]]:
    """Each with its name, its figure, and a line below."""
    covered = covered_percent([cycle for cycle in cycles if cycle.beat.mode == Mode.VIBRATION])
    clearances_ms = [cycle.clearance_ms for cycle in cycles if cycle.clearance_ms is not None]
    touches_ms = [-ms for ms in clearances_ms if ms < 0]
    closest = f"the closest kept {min(clearances_ms):.0f} ms away" if clearances_ms else "no burst to judge"
    alarms = ", ".join(wording.alarm_title(alarm) for alarm in totals["alarms"])
    return [
        ("Length", wording.minutes(totals["duration_s"]), f"{totals['beats']} beats"),
        ("Vibration", wording.minutes(totals["vibration_s"]), f"in {totals['bursts']} bursts"),
        ("Diastole covered", "-" if covered is None else f"{covered:.0f}%", "in vibration mode"),
        (
            "Bursts into systole",
            str(len(touches_ms)),
            f"by {max(touches_ms):.0f} ms at most" if touches_ms else closest,
        ),
        (
            "Calibrations",
            str(totals["calibrations_accepted"]),
            f"accepted; {totals['calibrations_refused']} refused",
        ),
        ("Alarms", str(sum(totals["alarms"].values())), alarms or "none"),
    ]


def _closest(cycles: list[Cycle]) -> list[tuple[Cycle, bool]]:
    """With each, whether it is the burst's stop that comes close, or its start."""
    stops = sorted((c for c in cycles if c.before_next_ms is not None), key=lambda c: c.before_next_ms or 0.0)
    starts = sorted((c for c in cycles if c.after_ac_ms is not None), key=lambda c: c.after_ac_ms or 0.0)
    return [(c, True) for c in stops[:STRIPS_AT_STOP]] + [(c, False) for c in starts[:STRIPS_AT_START]]


def _consistency(run: StoredRun, calibrations: list[tuple[CalibrationEnded, list[CycleMarks]]]) -> str:
    if not run.source:
        return "Not measured: there is no SCG to show."
    path, choice = run.source
    from_s = max(0, calibrations[0][0].first_r_sample // RATE_HZ - 10) if calibrations else 0
    try:
        found = measure_morphology(
            segment(choice.open(path, quiet_only=True), from_s, from_s + CONSISTENCY_S)
        )
    except InputError:
        return "Not measured: too few beats have a whole, quiet SCG."
    to_s = min(from_s + CONSISTENCY_S, run.outcome.samples / RATE_HZ)
    return (
        f"NPC = {found.npc}: so many principal components hold 80% of the variance of the"
        f" {len(found.aligned)} unshaken beats from {wording.minutes(from_s)} to {wording.minutes(to_s)}."
        " At 1 the beats are all alike; noise raises it too."
    )


def _calibrations(
    run: StoredRun, calibrations: list[tuple[CalibrationEnded, list[CycleMarks]]]
) -> list[dict[str, Any]]:
    accepted, refused = (
        [n for n, (c, _) in enumerate(calibrations) if c.accepted is kind] for kind in (True, False)
    )
    drawn = {*evenly(accepted, MOST_OVERLAYS), *evenly(refused, max(0, MOST_OVERLAYS - len(accepted)))}
    return [
        {
            "at": wording.minutes(ended.sample / RATE_HZ),
            "accepted": ended.accepted,
            "reason": wording.sentence(ended.reason),
            "figures": wording.calibration_figures(asdict(ended)),
            "overlay": Markup(draw_overlay(run.signals, picks, ended.r_mc_ms, ended.r_ac_ms) or "")
            if run.signals and number in drawn
            else "",
        }
        for number, (ended, picks) in enumerate(calibrations)
    ]


def _log(run: StoredRun) -> list[tuple[str, str, str, str]]:
    """The time, a priority for alarms, what happened, and why."""
    states = {AlarmState.LATCHED: "Its cause is gone.", AlarmState.CLEAR: "Cleared."}
    lines = []
    for event in run.outcome.events:
        at = wording.minutes(event.sample / RATE_HZ)
        if isinstance(event, ModeChanged):
            lines.append(
                (at, "", f"{wording.MODES[event.mode]} mode", wording.sentence(wording.spelt_out(event.why)))
            )
        elif isinstance(event, AlarmChanged):
            priority = str(event.priority) if event.state is AlarmState.ACTIVE else ""
            lines.append(
                (at, priority, wording.alarm_title(event.alarm), states.get(event.state, event.message))
            )
        elif isinstance(event, Vetoed):
            lines.append((at, "", "The gate refused a burst", wording.sentence(event.why)))
    return lines


def _settings(settings: dict[str, dict[str, Any]]) -> list[tuple[str, str, bool]]:
    """Each one's name and value, and whether that is not the default."""
    defaults = Settings().model_dump()
    return [
        (
            f"{section}.{key}",
            "unset" if value is None else f"{value:g}" if isinstance(value, float) else str(value),
            value != defaults[section][key],
        )
        for section, values in settings.items()
        for key, value in values.items()
    ]
