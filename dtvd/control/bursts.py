"""The life of a burst: it is planned, admitted by the gate, and then runs to its end or is stopped."""

from dtvd.cardiac.ecg import Beat, EcgEvent, Onset
from dtvd.control.active_calibration import ActiveCalibration
from dtvd.control.chest import Chest
from dtvd.control.events import PlanBurst, Reason, StopNow, Vetoed
from dtvd.control.gate import Gate
from dtvd.control.modes import Mode
from dtvd.control.scheduler import schedule
from dtvd.control.settings import Settings
from dtvd.control.witness import Witness

# A burst's switching on rings through the quick slope's narrow notch. Two recent bursts teach that slope's
# threshold to ignore it. Until then, the steady slope alone watches the start of a burst, but never its end.
TEACHING_BURSTS, TEACHING_BEATS, RINGING_MS, WATCHED_END_MS = 2, 6, 120, 60


class Bursts:
    """Only this class opens and closes a burst. It keeps the gate, the chest and the witness informed."""

    def __init__(self, settings: Settings, gate: Gate, chest: Chest, witness: Witness | None) -> None:
        self._settings, self._gate, self._chest, self._witness = settings, gate, chest, witness
        self.open: PlanBurst | None = None  # planned or running
        self._planned = self._rested_sample = 0
        self._ringing = range(0)  # the samples in which the quick slope is not believed

    def plan(self, beat: Beat, active: ActiveCalibration, mode: Mode) -> PlanBurst | Vetoed | Reason:
        """Open a burst in this beat's diastole, or say why there is none."""
        not_before = max(self._rested_sample, beat.r_sample + active.hush_ms(beat))
        r_ac_ms = active.r_ac_ms(beat)
        span = schedule(beat, r_ac_ms + active.guard_ms, active.r_mc_ms, not_before, self._settings)
        if isinstance(span, Reason):
            return span
        burst = PlanBurst(beat.sample, self._planned + 1, *span, round(r_ac_ms, 1))
        if why := self._gate.admit(burst, mode):
            return Vetoed(beat.sample, why)
        self.open, self._planned = burst, burst.burst_id
        recent = self._chest.bursts_since(
            beat.r_sample - round(TEACHING_BEATS * (beat.rhythm.usual_rr_ms or 0))
        )
        ringing_ends = min(burst.start_sample + RINGING_MS, burst.stop_sample - WATCHED_END_MS)
        self._ringing = range(burst.start_sample, ringing_ends) if recent < TEACHING_BURSTS else range(0)
        self._chest.shake(*span)
        return burst

    def is_ringing(self, event: EcgEvent) -> bool:
        return isinstance(event, Onset) and event.quick and event.sample in self._ringing

    def finish(self) -> None:
        """The open burst has reached its planned stop."""
        assert self.open
        self._close(self.open, self.open.stop_sample, self.open.stop_sample, delivered=True)

    def stop(self, now: int, cause: Reason) -> StopNow | None:
        """Cut the open burst short, if there is one."""
        if (burst := self.open) is None:
            return None
        self._chest.cut_short(now)
        off_sample = now + self._settings.burst.latency_ms
        self._close(burst, now, off_sample, delivered=cause is not Reason.NOT_DELIVERED)
        return StopNow(now, burst.burst_id, cause)

    def _close(self, burst: PlanBurst, now: int, off_sample: int, *, delivered: bool) -> None:
        if off_sample > burst.start_sample:
            self._rested_sample = off_sample + self._settings.burst.min_rest_ms
            if self._witness and delivered:
                self._witness.burst_ended(burst.start_sample, now)
        self._gate.close(off_sample)
        self.open = None
