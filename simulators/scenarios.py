"""What happens to the patient and the equipment, and when. Needs no numpy, so listing it is quick."""

import math
from dataclasses import dataclass
from typing import Literal

__all__ = ["SCENARIOS", "Scenario"]


@dataclass(frozen=True)
class Scenario:
    """One course of events. Derive others with `dataclasses.replace`; the fields combine freely."""

    description: str

    # The disturbance. By 45 s a controller has calibrated and treated for a while.
    onset_s: float = 45.0
    duration_s: float = math.inf

    # These act during the disturbance.
    rhythm: Literal["sinus", "bigeminy", "fibrillation", "asystole"] = "sinus"
    ventricular_share: float = 0.0  # chance that a premature ventricular beat follows a sinus beat
    atrial_share: float = 0.0  # the same for a premature atrial beat
    rate_change_bpm: float = 0.0
    rate_change_s: float = 4.0  # the sinus node needs a few beats even for a startle
    lead_off: bool = False
    vibrator_fault: Literal["dead", "stuck"] | None = None

    # These hold from the first sample.
    st_elevation_mv: float = 0.0
    tall_t: bool = False
    loose_accelerometer: bool = False
    mains_mv: float = 0.0  # peak
    mains_hz: float = 50.0

    def __post_init__(self) -> None:
        if not (self.onset_s >= 0 and self.duration_s >= 0 and self.rate_change_s >= 0):
            raise ValueError("onset_s, duration_s and rate_change_s must not be negative")
        shares = (self.ventricular_share, self.atrial_share)
        if not (min(shares) >= 0 and sum(shares) <= 1):
            raise ValueError("ventricular_share and atrial_share must not be negative nor add up to over 1")

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s

    def disturbed(self, at_s: float) -> bool:
        return self.onset_s <= at_s < self.end_s


SCENARIOS: dict[str, Scenario] = {
    "steady": Scenario("Regular sinus rhythm at rest"),
    "rate-step": Scenario("At 45 s the heart rate rises by 20 bpm within 4 s", rate_change_bpm=20),
    "rate-ramp": Scenario(
        "From 45 s the heart rate climbs by 30 bpm over a minute", rate_change_bpm=30, rate_change_s=60
    ),
    "ectopy": Scenario(
        "From 45 s about one beat in ten is premature, most of them ventricular",
        ventricular_share=0.08,
        atrial_share=0.03,
    ),
    "bigeminy": Scenario(
        "From 45 s every other beat is ventricular; sinus rhythm returns at 70 s",
        rhythm="bigeminy",
        duration_s=25,
    ),
    "fibrillation": Scenario(
        "Atrial fibrillation from 45 s; sinus rhythm returns at 70 s", rhythm="fibrillation", duration_s=25
    ),
    "st-elevation": Scenario("The ST segment is raised by 0.4 mV throughout", st_elevation_mv=0.4),
    "tall-t": Scenario("Peaked T waves about as tall as the QRS throughout", tall_t=True),
    "lead-off": Scenario("An electrode comes off at 45 s and is back at 70 s", lead_off=True, duration_s=25),
    "loose-accelerometer": Scenario(
        "The accelerometer rattles and barely senses the heart throughout", loose_accelerometer=True
    ),
    "mains": Scenario("0.2 mV of 50 Hz hum on the ECG throughout", mains_mv=0.2),
    "mains-60": Scenario("0.2 mV of 60 Hz hum on the ECG throughout", mains_mv=0.2, mains_hz=60),
    "asystole": Scenario("The heart stops at 45 s and does not restart", rhythm="asystole"),
    "dead-vibrator": Scenario("From 45 s the vibrator does not shake when driven", vibrator_fault="dead"),
    "stuck-vibrator": Scenario("From 45 s the vibrator keeps shaking between bursts", vibrator_fault="stuck"),
}
