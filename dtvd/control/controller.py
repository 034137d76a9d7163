"""The controller: samples and commands go in; events and vibrator commands come out.

It is pure. It has no clock but the sample index, its output does not depend on how the samples are cut
into blocks, and no decision depends on a later sample. Live use, replay and simulation all run it.

Closures are sought only when a beat is confirmed. That is in systole, with the drive off, so the
slowest work never stands between a QRS onset and its stop.
"""

import numpy as np
from numpy.typing import ArrayLike

from dtvd.cardiac.calibration import Timing
from dtvd.cardiac.ecg import Beat, Dropout, EcgEvent, EcgStage, Onset
from dtvd.cardiac.qda import Model
from dtvd.cardiac.quality import Quality
from dtvd.cardiac.rhythm import Regularity
from dtvd.cardiac.samples import MAX_BLOCK
from dtvd.control.active_calibration import ActiveCalibration
from dtvd.control.alarms import ALARMS, Alarm, AlarmPanel
from dtvd.control.chest import Chest
from dtvd.control.cycle_collector import CycleCollector
from dtvd.control.ecg_watch import EcgWatch
from dtvd.control.events import (
    AlarmChanged,
    BeatSeen,
    Command,
    CommandAnswered,
    Event,
    ModeChanged,
    PlanBurst,
    Reason,
    StopNow,
    Vetoed,
    Withholding,
)
from dtvd.control.gate import Gate
from dtvd.control.modes import TRANSITIONS, Mode, Step
from dtvd.control.scheduler import objection, out_of_range, schedule
from dtvd.control.settings import Settings
from dtvd.control.witness import WINDOW_MS, Witness

TICK_MS = WINDOW_MS  # how often timers and the witness are looked at
REFUSALS_TO_ALARM = 3  # in a row; one or two are common while a patient settles
# A burst's switching on rings through the quick slope's narrow notch. Two recent bursts teach that slope's
# threshold to ignore it. Until then, the steady slope alone watches the start of a burst, but never its end.
TEACHING_BURSTS, TEACHING_BEATS, RINGING_MS, WATCHED_END_MS = 2, 6, 120, 60
_MODE_REASONS = {Mode.IDLE: Reason.IDLE, Mode.FAULT: Reason.FAULT, Mode.NON_VIBRATION: Reason.CALIBRATING}


class Controller:
    """Starts idle. Set `witness` only where the SCG really feels the vibrator, so not for a recording."""

    def __init__(
        self, settings: Settings, model: Model, *, timing: Timing = Timing.SCG, witness: bool = False
    ) -> None:
        self.settings, self._model, self._timing = settings, model, timing
        self.samples_seen = 0
        self.mode = Mode.IDLE
        self.withholding: Reason | None = Reason.IDLE
        self.alarms = AlarmPanel()
        self._gate = Gate(allow_irregular=settings.control.sensed)
        self._chest = Chest(settings.burst.latency_ms + settings.burst.run_down_ms)
        self._witness = Witness(self._chest) if witness else None
        self._collector: CycleCollector | None = None  # in non-vibration mode only
        self._active: ActiveCalibration | None = None  # in vibration mode only
        self._events: list[Event] = []
        self._now = self._bursts_planned = self._rested_sample = self._treatment_ends_sample = 0
        self._next_tick = TICK_MS
        self._ringing = range(0)  # the samples in which the quick slope is not believed
        self._begin_signal()

    @property
    def open_burst(self) -> PlanBurst | None:
        """The burst that is planned or running, and that every sample so far still allows."""
        return self._gate.open_burst

    @property
    def cycles_gathered(self) -> int | None:
        """How far the calibration has come, in non-vibration mode."""
        return len(self._collector.cycles) if self._collector else None

    @property
    def treatment_left_ms(self) -> int | None:
        treating = self.mode in (Mode.NON_VIBRATION, Mode.VIBRATION)
        return max(0, self._treatment_ends_sample - self._now) if treating else None

    def feed(self, ecg: ArrayLike, scg: ArrayLike) -> list[Event]:
        """Take the next samples of both signals, at 1 kHz and in any unit. NaN marks a missing sample."""
        ecg, scg = np.asarray(ecg, dtype=float), np.asarray(scg, dtype=float)
        if ecg.ndim != 1 or ecg.shape != scg.shape:
            raise ValueError(f"ECG and SCG must be rows of equal length, not {ecg.shape} and {scg.shape}")
        for first in range(0, len(ecg), MAX_BLOCK):
            piece = slice(first, first + MAX_BLOCK)
            self._chest.feed(scg[piece])
            for event in self._ecg.feed(ecg[piece]):
                self._advance_to(event.sample)
                self._on_ecg(event)
            self.samples_seen = self._ecg.signal.raw.end
            self._advance_to(self.samples_seen - 1)
        return self._drain()

    def command(self, command: Command) -> list[Event]:
        """Obey the operator. The last event is always the `CommandAnswered`."""
        command, before = Command(command), self.mode
        if command is Command.ACK:
            for alarm in self.alarms.acknowledge():
                self._announce(alarm)
            self._alarm(Alarm.TIME_LIMIT, False)
            accepted = not self.alarms.faults()
            if accepted:
                self._step(Step.ACKNOWLEDGED, "the operator acknowledged the alarms")
        else:
            # A stop is never refused: where no treatment runs, it has nothing left to do.
            accepted = self._step(Step(command), f"the operator said {command}") or command is Command.STOP
        message = f"mode is {self.mode}" if accepted else self._why_refused(command, before)
        self._events.append(CommandAnswered(self._now, command, accepted, message))
        return self._drain()

    def report(self, alarm: Alarm, present: bool, detail: str = "") -> list[Event]:
        """Take word of a cause that the samples cannot show, such as a lost device or a full disk."""
        self._alarm(Alarm(alarm), present, detail)
        return self._drain()

    def break_signal(self) -> list[Event]:
        """Take word that time has passed between the last sample and the next."""
        self._step(Step.RECALIBRATE, "the signal was interrupted")
        self._begin_signal()
        return self._drain()

    def burst_missed(self, burst_id: int) -> list[Event]:
        """Take word that the vibrator did not see a burst through, so that the witness does not blame it."""
        if self.open_burst and self.open_burst.burst_id == burst_id:
            self._stop_burst(Reason.NOT_DELIVERED, witnessed=False)
        return self._drain()

    def _begin_signal(self) -> None:
        burst = self.settings.burst
        self._ecg = EcgStage(self.samples_seen, None if burst.sweep_to_hz else burst.frequency_hz)
        self._gate.observe(Dropout(self._now, Quality.GOOD))
        self._watch = EcgWatch(self.samples_seen)
        self._alarm(Alarm.LEAD_OFF, False)  # the new signal is judged afresh
        self._usable_beat: Beat | None = None  # the last beat, if it and everything since was clean

    def _drain(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _advance_to(self, sample: int) -> None:
        """Let time pass, handling what falls due up to and including `sample`."""
        while True:
            burst = self.open_burst
            due = min(self._next_tick, burst.stop_sample) if burst else self._next_tick
            self._now = min(due, sample)
            if due > sample:
                return
            if due == self._next_tick:
                self._next_tick += TICK_MS
                self._on_tick()
            else:
                self._close_burst(due)

    def _on_tick(self) -> None:
        self._heed_watch()
        if self._now >= self._treatment_ends_sample and self._step(Step.STOP, "the time limit was reached"):
            self._alarm(Alarm.TIME_LIMIT, True)
        if self._witness:
            self._witness.listen(self._now)
            self._alarm(Alarm.VIBRATOR_STUCK, self._witness.stuck)
            self._alarm(Alarm.VIBRATOR_DEAD, self._witness.dead)
            if self._witness.dead:
                self._witness.give_another_chance()

    def _on_ecg(self, event: EcgEvent) -> None:
        self._gate.observe(event)
        if isinstance(event, Dropout):
            self._heed_watch()  # a dropout may have become a lead off since the last tick
            self._watch.observe(event)
            self._heed_watch()
            return
        if isinstance(event, Onset) and event.quick and event.sample in self._ringing:
            return
        self._stop_burst(Reason.QRS_ONSET)  # for a beat too, in case the trigger missed it
        if isinstance(event, Beat):
            self._watch.observe(event)
            self._on_beat(event)

    def _heed_watch(self) -> None:
        if reason := self._watch.objection(self._now):
            self._usable_beat = None
            self._stop_burst(reason)
            self._withhold(reason)
        self._alarm(Alarm.LEAD_OFF, self._watch.lead_off(self._now))
        if self._watch.asystole(self._now):
            self._alarm(Alarm.ASYSTOLE, True)  # only a clean beat ends it

    def _on_beat(self, beat: Beat) -> None:
        rhythm, limits = beat.rhythm, self.settings.rhythm
        rate_bpm = round(rhythm.heart_rate_bpm, 1) if rhythm.heart_rate_bpm else None
        if beat.quality is Quality.GOOD:
            self._alarm(Alarm.ASYSTOLE, False)
        effect = "Bursts are kept short." if self.settings.control.sensed else "Vibration waits."
        self._alarm(Alarm.IRREGULAR_RHYTHM, rhythm.regularity is Regularity.IRREGULAR, effect)
        if rhythm.regularity is not Regularity.UNKNOWN:
            self._alarm(Alarm.RATE_OUT_OF_RANGE, out_of_range(beat, limits))
            self._alarm(Alarm.WIDE_TACHYCARDIA, rhythm.wide_tachycardia)

        reason = self._watch.objection(self._now) or objection(beat, self.settings)
        previous, self._usable_beat = self._usable_beat, None if reason else beat
        if beat.new_reference and (self._active or (self._collector and self._collector.begun)):
            self._step(Step.RECALIBRATE, "the QRS changed its shape")
        elif previous and not reason:
            self._on_cycle(previous, beat)
        if self._active and (why := self._active.why_stale(beat)):
            self._step(Step.RECALIBRATE, why)

        self._events.append(
            BeatSeen(
                self._now, beat.r_sample, beat.sensed_sample, rhythm.kind, beat.quality, rate_bpm, self.mode
            )
        )
        if self._active and not reason:
            reason = self._plan_burst(beat, self._active)
        elif self._collector and not reason:
            reason = Reason.CALIBRATION_REFUSED if self._collector.refusals else Reason.CALIBRATING
            reason = Reason.SCG_MISSING if self._collector.scg_missing else reason
        self._withhold(reason)

    def _on_cycle(self, beat: Beat, following: Beat) -> None:
        if self._active:
            self._events += self._active.listen(beat, self._now)
        elif collector := self._collector:
            collector.add(beat, following, self._ecg.signal)
            calibration, events = collector.attempt(self._now, self._model)
            if calibration is None:
                return
            self._events += events
            advice = f"The last reason: {calibration.refusal}."
            self._alarm(Alarm.REPEATED_REFUSAL, collector.refusals >= REFUSALS_TO_ALARM, advice)
            if calibration.refusal is None:
                self._step(Step.CALIBRATED, "the calibration was accepted")
                self._active = ActiveCalibration(calibration, self._now, self.settings, self._chest)

    def _plan_burst(self, beat: Beat, active: ActiveCalibration) -> Reason | None:
        not_before = max(self._rested_sample, beat.r_sample + active.hush_ms(beat))
        r_ac_ms = active.r_ac_ms(beat)
        span = schedule(beat, r_ac_ms + active.guard_ms, active.r_mc_ms, not_before, self.settings)
        if isinstance(span, Reason):
            return span
        burst = PlanBurst(self._now, self._bursts_planned + 1, *span, round(r_ac_ms, 1))
        if why := self._gate.admit(burst, self.mode):
            self._events.append(Vetoed(self._now, why))
            return Reason.GATE_VETO
        self._bursts_planned += 1
        recent = self._chest.bursts_since(
            beat.r_sample - round(TEACHING_BEATS * (beat.rhythm.usual_rr_ms or 0))
        )
        ringing_ends = min(burst.start_sample + RINGING_MS, burst.stop_sample - WATCHED_END_MS)
        self._ringing = range(burst.start_sample, ringing_ends) if recent < TEACHING_BURSTS else range(0)
        self._chest.shake(*span)
        self._events.append(burst)
        return None

    def _stop_burst(self, cause: Reason, *, witnessed: bool = True) -> None:
        if burst := self.open_burst:
            self._events.append(StopNow(self._now, burst.burst_id, cause))
            self._chest.cut_short(self._now)
            self._close_burst(self._now + self.settings.burst.latency_ms, witnessed=witnessed)
            self._withhold(cause)

    def _close_burst(self, off_sample: int, *, witnessed: bool = True) -> None:
        if (burst := self.open_burst) and off_sample > burst.start_sample:
            self._rested_sample = off_sample + self.settings.burst.min_rest_ms
            if self._witness and witnessed:
                self._witness.burst_ended(burst.start_sample, self._now)
        self._gate.close(off_sample)

    def _step(self, step: Step, why: str) -> bool:
        """Take a transition if the table has it. Any transition ends the open burst and the calibration."""
        mode = TRANSITIONS.get((self.mode, step))
        if mode is None:
            return False
        self.mode, self._active, self._collector = mode, None, None
        if mode is not Mode.VIBRATION:
            self._stop_burst(_MODE_REASONS[mode])
            self._withhold(_MODE_REASONS[mode])
        self._events.append(ModeChanged(self._now, mode, why))
        self._alarm(Alarm.REPEATED_REFUSAL, False)
        if mode is Mode.NON_VIBRATION:
            self._collector = CycleCollector(self.settings, self._timing, self._chest)
        if step is Step.START:
            self._treatment_ends_sample = self._now + round(60_000 * self.settings.treatment.time_limit_min)
            self._alarm(Alarm.TIME_LIMIT, False)
        return True

    def _withhold(self, reason: Reason | None) -> None:
        if self.mode in (Mode.IDLE, Mode.FAULT):
            reason = _MODE_REASONS[self.mode]
        if reason is not self.withholding:
            self.withholding = reason
            self._events.append(Withholding(self._now, reason))

    def _alarm(self, alarm: Alarm, present: bool, detail: str = "") -> None:
        if self.alarms.update(alarm, present, detail):
            if present and ALARMS[alarm].latching:
                self._step(Step.FAULT, f"alarm {alarm}")
            self._announce(alarm)

    def _announce(self, alarm: Alarm) -> None:
        state, message = self.alarms.state(alarm), self.alarms.message(alarm)
        self._events.append(AlarmChanged(self._now, alarm, state, ALARMS[alarm].priority, message))

    def _why_refused(self, command: Command, mode: Mode) -> str:
        if mode is Mode.FAULT:
            faults = ", ".join(self.alarms.faults())
            return f"still in fault ({faults}): remove the cause, then ack"
        return "a treatment is already running" if command is Command.START else "no treatment is running"
