"""What a run of the controller came to."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.alarms import AlarmState
from dtvd.control.events import AlarmChanged, BeatSeen, CalibrationEnded, Event, Reason, Vetoed, Withholding
from dtvd.offline.drive import Burst

Kind = TypeVar("Kind", bound=Event)

BETWEEN_BURSTS = "systole_and_guards"


@dataclass(frozen=True)
class Outcome:
    samples: int
    events: list[Event]
    bursts: list[Burst]

    def of(self, kind: type[Kind]) -> list[Kind]:
        return [event for event in self.events if isinstance(event, kind)]

    def totals(self) -> dict[str, Any]:
        calibrations = self.of(CalibrationEnded)
        raised = [change.alarm for change in self.of(AlarmChanged) if change.state is AlarmState.ACTIVE]
        return {
            "duration_s": self.samples / RATE_HZ,
            "beats": len(self.of(BeatSeen)),
            "calibrations_accepted": sum(calibration.accepted for calibration in calibrations),
            "calibrations_refused": sum(not calibration.accepted for calibration in calibrations),
            "bursts": len(self.bursts),
            "bursts_ended_by": dict(Counter(burst.ended_by for burst in self.bursts)),
            "first_burst_s": self.bursts[0].start_sample / RATE_HZ if self.bursts else None,
            "vibration_s": sum(burst.stop_sample - burst.start_sample for burst in self.bursts) / RATE_HZ,
            "without_vibration_s": self.seconds_without_vibration(),
            "gate_vetoes": len(self.of(Vetoed)),
            "alarms": dict(Counter(raised)),
        }

    def seconds_without_vibration(self) -> dict[str, float]:
        """By reason, the longest first. With the time of vibration they add up to the duration."""
        changes = [Withholding(0, Reason.IDLE), *self.of(Withholding)]
        bounds = [change.sample for change in changes] + [self.samples]
        edges = [0, *(edge for burst in self.bursts for edge in (burst.start_sample, burst.stop_sample))]
        lengths = np.diff(edges, prepend=0)
        lengths[1::2] = 0  # the rests
        still = np.diff(bounds) - np.diff(np.interp(bounds, edges, np.cumsum(lengths)))
        totals: Counter[str] = Counter()
        for change, samples in zip(changes, still, strict=True):
            totals[str(change.reason or BETWEEN_BURSTS)] += round(samples)
        return {reason: samples / RATE_HZ for reason, samples in totals.most_common() if samples}
