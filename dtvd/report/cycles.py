"""Lays the bursts against the beats.

A patient has no truth. Systole is taken to run from R, or from the calibrated MC if that is earlier, to
the AC that the controller expected. Each R was really seen; AC was measured on other beats.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dtvd.cardiac.rhythm import LONGEST_RR_MS
from dtvd.offline.drive import Burst


class Closures(NamedTuple):
    r_mc_ms: float | None
    r_ac_ms: float


class Beat(NamedTuple):
    r_sample: int
    kind: str
    mode: str
    closures: Closures | None  # of the last accepted calibration


def expecting(beat: Beat, r_ac_ms: float | None) -> Beat:
    """With the AC that its burst was planned from."""
    return (
        beat._replace(closures=beat.closures._replace(r_ac_ms=r_ac_ms)) if beat.closures and r_ac_ms else beat
    )


@dataclass(frozen=True, slots=True)
class Cycle:
    """From a beat to the next. The figures are None where they cannot be known."""

    beat: Beat
    next_r_sample: int | None
    bursts: Sequence[Burst]  # those that began in it
    after_ac_ms: float | None = None  # from AC to the drive's start
    before_next_ms: float | None = None  # from a still chest to the next systole
    diastole_ms: float = 0.0
    covered_ms: float = 0.0

    @property
    def clearance_ms(self) -> float | None:
        """The closest that it came to a systole. Negative if it touched one."""
        return min((ms for ms in (self.after_ac_ms, self.before_next_ms) if ms is not None), default=None)


def lay_out(
    beats: Sequence[Beat], bursts: Sequence[Burst], run_down_ms: int, break_samples: Sequence[int] = ()
) -> list[Cycle]:
    """All in order of time. The sample index does not count the time of a break, so no cycle spans one."""
    starts = [burst.start_sample for burst in bursts]
    cycles = []
    for beat, following in zip(beats, [*beats[1:], None], strict=False):
        end = following.r_sample if following else None
        own = bursts[bisect_left(starts, beat.r_sample) : None if end is None else bisect_left(starts, end)]
        if end is not None:
            broken = bisect_left(break_samples, beat.r_sample) != bisect_left(break_samples, end)
            end = None if broken or end - beat.r_sample > LONGEST_RR_MS else end
        cycles.append(_judge(beat, end, own, run_down_ms))
    return cycles


def covered_percent(cycles: Sequence[Cycle]) -> float | None:
    diastole_ms = sum(cycle.diastole_ms for cycle in cycles)
    return 100 * sum(cycle.covered_ms for cycle in cycles) / diastole_ms if diastole_ms else None


def _judge(beat: Beat, next_r_sample: int | None, bursts: Sequence[Burst], run_down_ms: int) -> Cycle:
    if beat.closures is None:
        return Cycle(beat, next_r_sample, bursts)
    opens = beat.r_sample + beat.closures.r_ac_ms
    after_ac_ms = bursts[0].start_sample - opens if bursts else None
    if next_r_sample is None:
        return Cycle(beat, None, bursts, after_ac_ms)
    closes = next_r_sample + min(beat.closures.r_mc_ms or 0.0, 0.0)
    before_next_ms = closes - (bursts[-1].stop_sample + run_down_ms) if bursts else None
    covered_ms = sum(max(0.0, min(b.stop_sample, closes) - max(b.start_sample, opens)) for b in bursts)
    diastole_ms = max(0.0, closes - opens)
    return Cycle(beat, next_r_sample, bursts, after_ac_ms, before_next_ms, diastole_ms, covered_ms)
