"""The life of a calibration: gathering its cycles, keeping it fresh, and knowing when it is stale."""

from collections import deque

from dtvd.cardiac.calibration import Calibration, Estimate, Timing, calibrate
from dtvd.cardiac.ecg import Beat
from dtvd.cardiac.ecg_filter import EcgFilter
from dtvd.cardiac.ensemble import LEAD_MS, LONGEST_MS, Cycle
from dtvd.cardiac.listening import BEATS
from dtvd.cardiac.physiology import AC_MS_PER_BPM
from dtvd.cardiac.qda import Model
from dtvd.cardiac.rhythm import BeatKind, Regularity, Rhythm
from dtvd.control.chest import Chest
from dtvd.control.events import AcChecked, CalibrationEnded, ClosuresMeasured, Event
from dtvd.control.settings import CalibrationSettings

OLDEST_CYCLE_MS = 4000  # per cycle needed: 15 cycles must lie within a minute to describe one state
LARGEST_DRIFT_MS = 25  # beyond the paper's 20 ms error, with room for the listening beats' noise
# A check that finds AC moved or gone makes every burst wait for it, which is safe and asks again at once.
DOUBTFUL_CHECKS = BEATS + 1  # in a row: by then two separate sets of beats have said the same
HELD_CHECKS = 3  # the latest AC of this many counts, so that one noisy check cannot bring a burst forward


class Gathering:
    """Non-vibration mode: collects usable cycles and calibrates on them."""

    def __init__(self, settings: CalibrationSettings, timing: Timing, chest: Chest) -> None:
        self._settings, self._timing, self._chest = settings, timing, chest
        self.cycles: list[Cycle] = []
        self._refused: list[Cycle] = []
        self.refusals = 0
        self.scg_missing = False

    def add(self, beat: Beat, following: Beat, ecg: EcgFilter) -> None:
        """Keep the cycle between two normal beats, if the chest was quiet."""
        rate_bpm = beat.rhythm.heart_rate_bpm
        start, stop = beat.r_sample - LEAD_MS, min(following.r_sample, beat.r_sample + LONGEST_MS)
        if rate_bpm is None or self._chest.is_shaken(start, stop):
            return
        wave = ecg.smoothed(start, stop)
        scg = self._chest.quiet(start, stop) if self._timing is Timing.SCG else wave[:0]
        self.scg_missing = scg is None
        if scg is None:
            return
        oldest_ms = OLDEST_CYCLE_MS * self._settings.cycles
        self.cycles, self._refused = (
            [
                cycle
                for cycle in cycles
                if beat.r_sample - cycle.r_sample <= oldest_ms
                and not _rate_moved(cycle.heart_rate_bpm, rate_bpm, self._settings)
            ]
            for cycles in (self.cycles, self._refused)
        )
        self.cycles.append(Cycle(beat.r_sample, rate_bpm, wave, scg))

    @property
    def begun(self) -> bool:
        return bool(self.cycles or self._refused)

    @property
    def complete(self) -> bool:
        return len(self.cycles) >= self._settings.cycles

    def conclude(self, now: int, model: Model) -> tuple[Calibration, list[Event]]:
        """Calibrate, and start on a fresh run of cycles."""
        cycles, self.cycles = self.cycles, []
        result = calibrate(cycles, self._timing, model, self._settings.max_spread_ms, self._refused)
        self._refused = cycles
        self.refusals = self.refusals + 1 if result.refusal else 0
        events: list[Event] = [
            ClosuresMeasured(now, r, None if mc is None else r + mc, None if ac is None else r + ac)
            for r, mc, ac in zip(
                (cycle.r_sample for cycle in cycles), result.mc_ms, result.ac_ms, strict=False
            )
        ]
        (r_mc_ms, r_mc_spread_ms), (r_ac_ms, r_ac_spread_ms) = _rounded(result.mc), _rounded(result.ac)
        ended = CalibrationEnded(
            now,
            cycles[0].r_sample,
            cycles[-1].r_sample,
            accepted=result.refusal is None,
            reason=str(result.refusal or ""),
            heart_rate_bpm=round(result.heart_rate_bpm, 1),
            r_mc_ms=r_mc_ms,
            r_ac_ms=r_ac_ms,
            r_mc_spread_ms=r_mc_spread_ms,
            r_ac_spread_ms=r_ac_spread_ms if result.ac_ms else None,  # only single cycles show a spread
        )
        return result, [*events, ended]


class InForce:
    """Vibration mode: an accepted calibration, and the evidence that it still holds."""

    def __init__(
        self, calibration: Calibration, now: int, settings: CalibrationSettings, chest: Chest
    ) -> None:
        if calibration.refusal or calibration.ac is None:
            raise ValueError("a refused calibration cannot be put in force")
        self._settings, self._chest, self._since_sample = settings, chest, now
        self._listener, self._rate_bpm = calibration.listener, calibration.heart_rate_bpm
        self._r_ac_ms = calibration.ac.mean_ms + calibration.ac_doubt_ms
        self.r_mc_ms = calibration.mc.mean_ms if calibration.mc else 0.0
        self._drift_ms: int | None = 0
        # How much later than calibrated AC was heard, and at what rate.
        self._checks = deque([(0, self._rate_bpm)] * HELD_CHECKS if self._listener else [], HELD_CHECKS)
        self._doubtful_checks = self._beats_since_heard = 0

    def latest_r_ac_ms(self, beat: Beat) -> float:
        """The rate or the listening beats alone move AC later. To move it earlier, both must agree."""
        rate_bpm = _filling_rate_bpm(beat.rhythm)
        by_rate_ms = AC_MS_PER_BPM * (self._rate_bpm - rate_bpm)
        by_ear_ms = [ms + AC_MS_PER_BPM * max(0.0, then_bpm - rate_bpm) for ms, then_bpm in self._checks]
        return self._r_ac_ms + max([by_rate_ms, *by_ear_ms])

    def hush_ms(self, beat: Beat) -> int:
        """Until when, after R, this beat's burst must wait so that AC can be heard; 0 on most beats."""
        return self._listener.span_ms[1] if self._listener and self._listening_is_due(beat) else 0

    def listen(self, beat: Beat, now: int) -> list[Event]:
        """Take in a normal beat whose cycle has just ended."""
        if self._listener is None:
            return []
        start, stop = (beat.r_sample + offset_ms for offset_ms in self._listener.span_ms)
        if not self._listening_is_due(beat) or stop > now or self._chest.is_shaken(start, stop):
            self._beats_since_heard += 1
            return []
        self._beats_since_heard = 0
        self._listener.hear(beat.r_sample, self._chest.quiet(start, stop))
        if not self._listener.is_current(beat.r_sample):
            return []
        self._drift_ms = self._listener.drift_ms()
        if self._drift_ms is not None:
            self._checks.append((self._drift_ms, beat.rhythm.heart_rate_bpm or self._rate_bpm))
        doubtful = self._drift_ms is None or abs(self._drift_ms) > LARGEST_DRIFT_MS
        self._doubtful_checks = self._doubtful_checks + 1 if doubtful else 0
        return [AcChecked(now, self._drift_ms)]

    def why_stale(self, beat: Beat) -> str | None:
        rate_bpm = beat.rhythm.heart_rate_bpm
        if rate_bpm is None:
            return "the rhythm was lost"
        if _rate_moved(self._rate_bpm, rate_bpm, self._settings):
            return f"the heart rate moved from {self._rate_bpm:.0f} to {rate_bpm:.0f} bpm"
        if self._doubtful_checks >= DOUBTFUL_CHECKS:
            if self._drift_ms is None:
                return "aortic closure is no longer heard where it was"
            return f"aortic closure drifted by {self._drift_ms:+d} ms"
        if beat.sample - self._since_sample >= 1000 * self._settings.max_age_s:
            return f"the calibration is {self._settings.max_age_s:g} s old"
        return None

    def _listening_is_due(self, beat: Beat) -> bool:
        if self._doubtful_checks or (self._listener and not self._listener.is_current(beat.r_sample)):
            return True
        return self._beats_since_heard >= self._settings.listen_every_beats - 1


def _filling_rate_bpm(rhythm: Rhythm) -> float:
    """The rate that sets this beat's systole: a pause fills the ventricle more, and it ejects for longer."""
    assert rhythm.usual_rr_ms and rhythm.last_rr_ms
    pause = rhythm.kind is BeatKind.LATE or rhythm.regularity is Regularity.IRREGULAR
    return 60_000 / (max(rhythm.usual_rr_ms, rhythm.last_rr_ms) if pause else rhythm.usual_rr_ms)


def _rate_moved(from_bpm: float, to_bpm: float, settings: CalibrationSettings) -> bool:
    return abs(to_bpm - from_bpm) > settings.rate_change_bpm


def _rounded(estimate: Estimate | None) -> tuple[float | None, float | None]:
    return (round(estimate.mean_ms, 1), round(estimate.spread_ms, 1)) if estimate else (None, None)
