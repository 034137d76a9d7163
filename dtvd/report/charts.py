"""The report's charts, each as the address of a PNG that carries its own data."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.alarms import ALARMS, Alarm, AlarmState, Priority
from dtvd.control.events import AlarmChanged, BeatSeen, CalibrationEnded, ModeChanged
from dtvd.control.modes import Mode
from dtvd.offline.drive import Burst
from dtvd.offline.outcome import Outcome
from dtvd.report import wording
from dtvd.report.cycles import Cycle
from dtvd.report.signals import StoredSignals

WIDTH_IN, DPI = 9.5, 150
INK, QUIET, BURST, SYSTOLE, AC, TOUCH = "#15202b", "#7a8794", "#8d66e8", "#dde2e8", "#c2187a", "#d8121f"
PRIORITIES = {Priority.HIGH: "#d8121f", Priority.MEDIUM: "#e6b800", Priority.LOW: "#00b4c4"}
STRIP_MS = (-250, 450)  # before the beat's R, and after the next
LONGEST_SHOWN_MS = 2000  # of a cycle; a longer pause would squeeze the rest


def timeline(outcome: Outcome) -> str:
    lanes = {
        wording.MODES[mode]: (spans, BURST if mode is Mode.VIBRATION else QUIET)
        for mode, spans in _mode_spans(outcome).items()
    }
    lanes |= {
        wording.alarm_title(alarm): (spans, PRIORITIES[ALARMS[alarm].priority])
        for alarm, spans in _alarm_spans(outcome).items()
    }
    figure = _figure(2.3 + 0.24 * (len(lanes) + 1))
    rate, bars = figure.subplots(2, sharex=True, height_ratios=(1.7, 0.24 * (len(lanes) + 1)))
    beats = outcome.of(BeatSeen)
    r_s = np.array([beat.r_sample for beat in beats]) / RATE_HZ
    beat_bpm = 60 / np.diff(r_s).clip(0.2)
    rate.plot(r_s[1:], beat_bpm, ".", color=QUIET, markersize=2, label="each beat")
    rate.plot(
        r_s,
        [beat.heart_rate_bpm or np.nan for beat in beats],
        color=INK,
        linewidth=1,
        label="as dtvd took it",
    )
    rate.set_ylabel("heart rate (bpm)")
    rate.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    for row, (spans, colour) in enumerate(lanes.values(), start=1):
        # With an edge, so that a second's alarm shows in an hour.
        bars.broken_barh(
            [(a / RATE_HZ, (b - a) / RATE_HZ) for a, b in spans],
            (row - 0.3, 0.6),
            color=colour,
            linewidth=0.8,
        )
    for accepted, marker in ((True, "o"), (False, "x")):
        at_s = [
            ended.sample / RATE_HZ for ended in outcome.of(CalibrationEnded) if ended.accepted is accepted
        ]
        bars.plot(at_s, [0] * len(at_s), marker, color=INK, markersize=4)
    bars.set_yticks(range(len(lanes) + 1), ["Accepted ●, refused ✕", *lanes])
    bars.set(
        ylim=(len(lanes) + 0.6, -0.6),
        xlim=(0, max(1, outcome.samples / RATE_HZ)),
        xlabel="time from the start",
    )
    _clock_axis(bars, "x")
    return _as_address(figure)


def stack(cycles: Sequence[Cycle], run_down_ms: int) -> str:
    """A row for each beat, from its R."""
    figure = _figure(5.2)
    panel = figure.subplots()
    r = np.array([cycle.beat.r_sample for cycle in cycles])
    at_s = r / RATE_HZ
    next_ms = np.array([cycle.next_r_sample or np.nan for cycle in cycles]) - r
    ac_ms = [c.beat.closures.r_ac_ms if c.beat.closures and c.bursts else np.nan for c in cycles]
    bars = np.array(
        [(n, b.start_sample, b.stop_sample + run_down_ms) for n, c in enumerate(cycles) for b in c.bursts],
        dtype=int,
    ).reshape(-1, 3)
    rows = bars[:, 0]
    thickness = float(np.clip(290 / len(cycles), 0.3, 4))  # in points, of which the panel has about 300
    panel.hlines(
        at_s[rows],
        bars[:, 1] - r[rows],
        bars[:, 2] - r[rows],
        BURST,
        linewidth=thickness,
        label="burst, with its run-down",
    )
    panel.plot(ac_ms, at_s, color=AC, linewidth=1.2, label="expected AC")
    panel.plot(next_ms, at_s, ".", color=INK, markersize=2, label="next R")
    touched = [n for n, cycle in enumerate(cycles) if (cycle.clearance_ms or 0) < 0]
    panel.plot(next_ms[touched], at_s[touched], "x", color=TOUCH, label=f"into systole ({len(touched)})")
    longest_ms = min(LONGEST_SHOWN_MS, np.nanmax([*next_ms, 500]))
    panel.set(xlim=(0, 1.04 * longest_ms), xlabel="ms from R", ylabel="time from the start")
    panel.invert_yaxis()
    _clock_axis(panel, "y")
    key = panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    key.get_lines()[0].set_linewidth(4)
    return _as_address(figure)


def strips(
    signals: StoredSignals, closest: Sequence[tuple[Cycle, bool]], bursts: Sequence[Burst], run_down_ms: int
) -> str:
    rows = (len(closest) + 1) // 2
    figure = _figure(1.9 * rows)
    panels = list(figure.subplots(rows, 2, squeeze=False).flat)
    for panel, (cycle, at_stop) in zip(panels, closest, strict=False):
        r, closures = cycle.beat.r_sample, cycle.beat.closures
        assert closures
        following = cycle.next_r_sample or cycle.bursts[-1].stop_sample
        start, stop = r + STRIP_MS[0], following + STRIP_MS[1]
        ms, shaken = np.arange(start, stop) - r, np.zeros(stop - start, dtype=bool)
        for at in filter(None, (r, cycle.next_r_sample)):
            panel.axvspan(
                at - r + min(0.0, closures.r_mc_ms or 0.0),
                at - r + closures.r_ac_ms,
                color=SYSTOLE,
                linewidth=0,
            )
        for burst in (b for b in bursts if b.stop_sample > start and b.start_sample < stop):
            panel.axvspan(burst.start_sample - r, burst.stop_sample - r, color=BURST, alpha=0.4, linewidth=0)
            panel.axvspan(
                burst.stop_sample - r,
                burst.stop_sample - r + run_down_ms,
                color=BURST,
                alpha=0.8,
                linewidth=0,
            )
            shaken |= (ms + r >= burst.start_sample - 5) & (ms + r < burst.stop_sample + 4 * run_down_ms)
        for lane, wave in zip((1, 0), signals.window(start, stop), strict=True):
            # Scaled by the heart's own signal, so a burst runs off the lane.
            quiet = wave[np.isfinite(wave) & ~(shaken & (lane == 0))]
            if len(quiet) and np.ptp(quiet) > 0:
                heights = lane + 0.05 + 0.9 * ((wave - quiet.min()) / np.ptp(quiet)).clip(0, 1)
                panel.plot(ms, heights, color=INK, linewidth=0.8 if lane else 0.4)
        panel.set_yticks((0.5, 1.5), ("SCG", "ECG"))
        panel.set(xlim=(ms[0], ms[-1]), ylim=(0, 2))
        panel.set_title(
            f"{wording.minutes(r / RATE_HZ)}  {approach(cycle, at_stop)}", loc="left", fontsize="medium"
        )
    for panel in panels[len(closest) :]:
        panel.remove()
    figure.supxlabel("ms from R", fontsize="medium")
    return _as_address(figure)


def approach(cycle: Cycle, at_stop: bool) -> str:
    ms = (cycle.before_next_ms if at_stop else cycle.after_ac_ms) or 0.0
    if at_stop:
        return f"At rest {ms:.0f} ms before systole" if ms >= 0 else f"Shook {-ms:.0f} ms into systole"
    return f"Began {abs(ms):.0f} ms {'after' if ms >= 0 else 'before'} the expected AC"


def _mode_spans(outcome: Outcome) -> dict[Mode, list[tuple[int, int]]]:
    changes = [(0, Mode.IDLE), *((change.sample, change.mode) for change in outcome.of(ModeChanged))]
    spans: dict[Mode, list[tuple[int, int]]] = {
        mode: [] for mode in (Mode.VIBRATION, Mode.NON_VIBRATION, Mode.PLACEMENT, Mode.IDLE, Mode.FAULT)
    }
    for (start, mode), stop in zip(changes, [*(at for at, _ in changes[1:]), outcome.samples], strict=True):
        spans[mode] += [(start, stop)] * (stop > start)
    return spans


def _alarm_spans(outcome: Outcome) -> dict[Alarm, list[tuple[int, int]]]:
    """For as long as each cause was there."""
    spans: dict[Alarm, list[tuple[int, int]]] = {}
    raised: dict[Alarm, int] = {}
    for change in outcome.of(AlarmChanged):
        if change.state is AlarmState.ACTIVE:
            raised.setdefault(change.alarm, change.sample)
        elif change.alarm in raised:
            spans.setdefault(change.alarm, []).append((raised.pop(change.alarm), change.sample))
    for alarm, since in raised.items():
        spans.setdefault(alarm, []).append((since, outcome.samples))
    return {alarm: spans[alarm] for alarm in ALARMS if alarm in spans}


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in), layout="constrained")


def _clock_axis(panel: Axes, which: str) -> None:
    axis = panel.xaxis if which == "x" else panel.yaxis
    axis.set_major_locator(MaxNLocator(8, steps=[1, 1.2, 3, 6, 10], integer=True))
    axis.set_major_formatter(FuncFormatter(lambda at_s, _: wording.minutes(max(0, at_s))))


def _as_address(figure: Figure) -> str:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
