"""Heart rate, premature and late beats, regularity, and how soon the next beat may come."""

from collections import deque
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from statistics import fmean, median

RATE_BEATS = 8  # two breaths, so that sinus arrhythmia evens out
PREMATURE = 0.85  # of the usual interval; sinus arrhythmia at rest mostly stays within 15 %
LATE = 1.2
LONGEST_RR_MS = 4000  # beyond this is asystole, not an interval
JUMP = 0.12  # of the usual interval, from one interval to the next
REGULARITY_BEATS = 16
# One ectopic beat makes three jumps; fibrillation makes one at about every second beat.
IRREGULAR_JUMPS = 7
IRREGULAR_RECENT_JUMPS = 5  # of the last RATE_BEATS, so that an onset is caught sooner
REGULAR_JUMPS = 3  # the gap between the two keeps fibrillation from passing in a calm stretch
FORECAST_BEATS = 12  # three breaths


class BeatKind(StrEnum):
    NORMAL = "normal"
    PREMATURE = "premature"
    LATE = "late"
    ECTOPIC = "ectopic"  # not of the usual shape, whatever its timing
    UNKNOWN = "unknown"  # too few beats to compare with


class Regularity(StrEnum):
    UNKNOWN = "unknown"
    REGULAR = "regular"
    IRREGULAR = "irregular"


@dataclass(frozen=True, slots=True)
class Rhythm:
    """The rhythm as it stands after one beat."""

    kind: BeatKind = BeatKind.UNKNOWN
    regularity: Regularity = Regularity.UNKNOWN
    usual_rr_ms: float | None = None
    earliest_rr_ms: float | None = None  # how soon the next normal beat is to be expected

    @property
    def heart_rate_bpm(self) -> float | None:
        return 60_000 / self.usual_rr_ms if self.usual_rr_ms else None


class RhythmTracker:
    def __init__(self) -> None:
        self._last_r_sample: int | None = None
        self._intervals_ms: deque[int] = deque(maxlen=RATE_BEATS)
        self._normal_ms: deque[int] = deque(maxlen=FORECAST_BEATS)
        self._jumps: deque[bool] = deque(maxlen=REGULARITY_BEATS)
        self.rhythm = Rhythm()

    def add(self, r_sample: int, usual_shape: bool) -> Rhythm:
        previous, self._last_r_sample = self._last_r_sample, r_sample
        if previous is None or not 0 < r_sample - previous <= LONGEST_RR_MS:
            for memory in (self._intervals_ms, self._normal_ms, self._jumps):
                memory.clear()
            self.rhythm = Rhythm()
            return self.rhythm

        rr_ms = r_sample - previous
        kind = self._classify(rr_ms, usual_shape)
        if self.rhythm.usual_rr_ms:
            self._jumps.append(abs(rr_ms - self._intervals_ms[-1]) > JUMP * self.rhythm.usual_rr_ms)
        self._intervals_ms.append(rr_ms)
        if kind is BeatKind.NORMAL:
            self._normal_ms.append(rr_ms)
        usual_rr_ms = median(self._intervals_ms)
        self.rhythm = Rhythm(kind, self._regularity(), usual_rr_ms, self._earliest_rr_ms(usual_rr_ms))
        return self.rhythm

    def _earliest_rr_ms(self, usual_rr_ms: float) -> float | None:
        """The mean of two low guesses. One knows the trough of a breath, the other follows a trend."""
        normal_ms = list(self._normal_ms)
        if len(normal_ms) < 2:
            return None
        scatter_ms = fmean(abs(later - earlier) for earlier, later in pairwise(normal_ms))
        trough_ms, trend_ms = min(normal_ms[-RATE_BEATS:]), normal_ms[-1] - 2 * scatter_ms
        return min((trough_ms + trend_ms) / 2, usual_rr_ms)

    def _classify(self, rr_ms: int, usual_shape: bool) -> BeatKind:
        usual_rr_ms = self.rhythm.usual_rr_ms
        if usual_rr_ms is None:
            return BeatKind.UNKNOWN
        if not usual_shape:
            return BeatKind.ECTOPIC
        if rr_ms < PREMATURE * usual_rr_ms:
            return BeatKind.PREMATURE
        return BeatKind.LATE if rr_ms > LATE * usual_rr_ms else BeatKind.NORMAL

    def _regularity(self) -> Regularity:
        jumps, recent_jumps = sum(self._jumps), sum(list(self._jumps)[-RATE_BEATS:])
        if jumps >= IRREGULAR_JUMPS or recent_jumps >= IRREGULAR_RECENT_JUMPS:
            return Regularity.IRREGULAR
        if jumps <= REGULAR_JUMPS and len(self._jumps) >= RATE_BEATS:
            return Regularity.REGULAR
        return self.rhythm.regularity
