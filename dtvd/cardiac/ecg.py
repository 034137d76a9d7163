"""The streaming ECG stage: samples in; onsets, beats and dropouts out, in the order they became known."""

from dataclasses import dataclass

from dtvd.cardiac.ecg_filter import EcgFilter
from dtvd.cardiac.onset import OnsetTrigger
from dtvd.cardiac.qrs import Hump, QrsConfirmer
from dtvd.cardiac.qrs_shape import QrsShape
from dtvd.cardiac.quality import Dropouts, Quality, judge_beat
from dtvd.cardiac.rhythm import BeatKind, Rhythm, RhythmTracker
from dtvd.cardiac.samples import Samples

ASSUMED_RR_MS = 800.0  # until a rate is known


@dataclass(frozen=True, slots=True)
class Onset:
    """The ECG is as steep as the start of a QRS."""

    sample: int
    quick: bool = False  # on the slope that is hardly filtered


@dataclass(frozen=True, slots=True)
class Dropout:
    """The signal went missing or flat, or came back (`Quality.GOOD`)."""

    sample: int
    quality: Quality


@dataclass(frozen=True, slots=True)
class Beat:
    """A confirmed QRS."""

    sample: int
    r_sample: int
    sensed_sample: int
    quality: Quality
    rhythm: Rhythm
    new_reference: bool  # the QRS was learnt anew, so earlier distances from R no longer hold
    trigger_lead_ms: int = 0  # how long before R the trigger has fired on each recent beat of this shape


EcgEvent = Onset | Dropout | Beat


class EcgStage:
    def __init__(self, first_sample: int = 0, vibration_hz: float | None = None) -> None:
        self.signal = EcgFilter(first_sample, vibration_hz)
        self._dropouts = Dropouts(self.signal)
        self._trigger = OnsetTrigger(self.signal)
        self._confirmer = QrsConfirmer(self.signal)
        self._shape = QrsShape(self.signal)
        self._rhythm = RhythmTracker()

    def feed(self, block: Samples) -> list[EcgEvent]:
        """Take at most `MAX_BLOCK` samples."""
        start = self.signal.raw.end
        self.signal.feed(block)
        end = self.signal.raw.end
        events: list[EcgEvent] = []
        # A beat changes the thresholds, so the block is scanned in stretches that end where one may fall.
        while start < end:
            due = self._confirmer.next_due(start, end)
            stop = min(due + 1, end)
            events += [Dropout(*change) for change in self._dropouts.scan(start, stop)]
            events += [Onset(*firing) for firing in self._trigger.scan(start, stop)]
            if due < end and (hump := self._confirmer.look(due, self._rr_ms())):
                events.append(self._beat(hump, due))
            start = stop
        events.sort(key=lambda event: event.sample)
        return events

    def _rr_ms(self) -> float:
        return self._rhythm.rhythm.usual_rr_ms or ASSUMED_RR_MS

    def _beat(self, hump: Hump, now: int) -> Beat:
        if hump.relearnt:
            self._shape.forget()
        placed = self._shape.place(hump.top_sample, now)
        r_sample = placed.r_sample
        rhythm = self._rhythm.add(r_sample, placed.usual_shape, placed.width_ms)
        cycle_start = r_sample - round(self._rr_ms())
        quality = judge_beat(self.signal, cycle_start, r_sample, hump.slope)
        if quality is Quality.GOOD and rhythm.kind is BeatKind.NORMAL:
            self._confirmer.trust()
            self._dropouts.learn(self.signal.raw.window(cycle_start, r_sample))
        sensed = self._trigger.sensed_sample(r_sample)
        self._trigger.learn(r_sample, now, self._rr_ms())
        lead_ms = self._trigger.least_lead_ms(r_sample) if placed.usual_shape else 0
        return Beat(
            now, r_sample, now if sensed is None else sensed, quality, rhythm, placed.new_template, lead_ms
        )
