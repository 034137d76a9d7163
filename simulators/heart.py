"""When things happen: breaths, beats, and the valves' closures in each beat."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from simulators.course import Course
from simulators.scenarios import SCENARIOS, Scenario
from simulators.stream import Samples
from simulators.truth import BeatKind, TrueBeat, TrueSpan

__all__ = ["LATE_R_S", "Activation", "Beat", "Breathing", "Heart", "breathing_spans"]

_SLOWEST_BPM, _FASTEST_BPM = 30, 180  # beyond these the straight line for R-AC means nothing
_SHORTEST_R_AC_S = 0.19  # leaves time for ejection where that line would not
_SHORTEST_DIASTOLE_S = 0.08  # from AC to the next R: the ventricle is refractory until about then
_SYSTOLE_LAG_S = 8.0  # time constant with which systole and QT follow the rate
_PACEMAKER_CLOCK = 1.00037  # a little off the sample clock, so that the spikes meet every phase of it
_BREATH_SETTLES_S = 1.5  # the time taken to fill or empty the lungs for a hold, and to breathe freely again

# The way by which a beat spreads through the ventricles.
Activation = Literal["normal", "ectopic", "paced", "left", "right", "right-v1"]
LATE_R_S = 0.06  # in an rSR', from the left ventricle's peak to the right one's, which is the taller

# How much later than usual MC and AC come after R. Pressure builds slowly when the left ventricle is
# reached through muscle. A right bundle-branch block leaves that ventricle's timing as it was.
_CLOSURE_DELAYS_S: dict[Activation, tuple[float, float]] = {
    "normal": (0, 0),
    "ectopic": (0.02, 0),
    "paced": (0.015, 0.03),
    "left": (0.01, 0.025),
    "right": (0, 0),
    "right-v1": (-LATE_R_S, -LATE_R_S),
}
# A block that comes or goes leaves the QRS's onset where it was due, and moves its peak.
_PEAK_DELAYS_S: dict[Activation, float] = {"left": 0.035, "right-v1": LATE_R_S}


class Beat(NamedTuple):
    """A beat's truth, and what else shapes its waves."""

    truth: TrueBeat
    t_end_s: float
    strength: float  # of the contraction; 1 after the usual time to fill
    breath: float
    atria_contract: bool
    activation: Activation = "normal"
    disturbance: Scenario = SCENARIOS["steady"]


class Breathing:
    """A sine whose pace and depth wander, and which stands still while the breath is held."""

    def __init__(self, rng: np.random.Generator, course: Course | None = None) -> None:
        self._course = course or Course(SCENARIOS["steady"])
        self._rate_hz = rng.uniform(12, 20) / 60
        self._phases = rng.uniform(0, math.tau, 3).tolist()

    def __call__(self, at_s: Samples) -> Samples:
        # Periods of 37 and 53 s share no factor, so the pattern does not visibly repeat.
        wander = np.sin(math.tau / 37 * at_s + self._phases[0])
        depth: Samples = 1 + 0.2 * np.sin(math.tau / 53 * at_s + self._phases[1])
        swing: Samples = np.sin(math.tau * self._rate_hz * at_s + wander + self._phases[2])
        breath = depth * swing
        for stretch in self._course.stretches:
            if hold := stretch.scenario.breath_hold:
                held = stretch.disturbance_level(at_s, _BREATH_SETTLES_S)
                breath = breath + held * ((1 if hold == "in" else -1) - breath)
        return breath


def breathing_spans(scenario: Scenario, length_s: float) -> list[TrueSpan]:
    """Free breathing and the breath hold, without the changes between them. Free breathing comes first."""
    if not scenario.breath_hold:
        return [TrueSpan(0.0, length_s, "breathing")]
    spans = [
        (0.0, scenario.onset_s, "breathing"),
        (scenario.end_s + _BREATH_SETTLES_S, length_s, "breathing"),
        (scenario.onset_s + _BREATH_SETTLES_S, scenario.end_s, "hold"),
    ]
    cut = (TrueSpan(start_s, min(end_s, length_s), label) for start_s, end_s, label in spans)
    return [span for span in cut if span.start_s < span.end_s]


class Heart:
    """One person's rhythm and systolic intervals through a course of scenarios."""

    def __init__(
        self, rng: np.random.Generator, course: Course, breathing: Breathing, rate_bpm: float | None
    ) -> None:
        self._rng = rng
        self._course = course
        self._breathing = breathing
        own_bpm = rng.uniform(50, 95)  # drawn even if unused: a chosen rate leaves the person the same
        self.resting_bpm = own_bpm if rate_bpm is None else rate_bpm
        for bpm in (self.resting_bpm, self.resting_bpm + course.at(0).rate_change_bpm):
            if not _SLOWEST_BPM <= bpm <= _FASTEST_BPM:
                raise ValueError(f"a heart rate of {bpm:g} bpm is outside {_SLOWEST_BPM}-{_FASTEST_BPM} bpm")

        # Shares of RR. Real patients in regular rhythm have an SD near 3% and successive differences near 2%.
        self._breath_share = rng.uniform(0.005, 0.03)
        self._jitter_share = rng.uniform(0.004, 0.02)
        self._slow_waves = [  # share, frequency in Hz, phase
            (rng.uniform(0.003, 0.015), rng.uniform(0.07, 0.12), rng.uniform(0, math.tau)),  # baroreflex
            (rng.uniform(0.01, 0.04), rng.uniform(0.004, 0.02), rng.uniform(0, math.tau)),  # vascular tone
        ]
        self._coupling_share = rng.uniform(0.55, 0.75)  # one ventricular focus fires at a near-fixed delay

        self._r_mc_s = rng.uniform(0.012, 0.043)
        self._r_ac_offset_s = min(max(rng.normal(0, 0.02), -0.04), 0.04)
        self._ac_to_t_end_s = rng.uniform(-0.025, 0.025)
        self._lagging_rr_s = 60 / self.resting_bpm
        self._peak_delay_s = 0.0

    def beats(self) -> Iterator[Beat]:
        """Every beat in order, also those that fall into an asystole, which may yet be called off."""
        beat = self._beat(self._rng.uniform(0.3, 0.3 + self._lagging_rr_s), self._lagging_rr_s, "N")
        blocked_sinus_s = 0.0
        while True:
            last = beat.truth
            yield beat
            sinus_rr_s = self._sinus_rr_s(last.r_s, beat.breath)
            kind, rr_s = self._next(last, sinus_rr_s)
            if kind == "V":
                blocked_sinus_s = last.r_s + sinus_rr_s
            elif last.kind == "V" and not self._fixed_rate(last.r_s):
                # The sinus node kept its pace, hence the compensatory pause. A pacemaker starts over instead.
                rr_s = blocked_sinus_s + sinus_rr_s - last.r_s
            r_s = max(last.r_s + rr_s, last.ac_s + _SHORTEST_DIASTOLE_S)
            beat = self._beat(r_s, r_s - last.r_s, kind)

    def _sinus_rr_s(self, at_s: float, breath: float) -> float:
        change_bpm = 0.0
        for scenario in (stretch.scenario for stretch in self._course.stretches):
            change = _ramp(at_s - scenario.onset_s, scenario.rate_change_s)
            change -= _ramp(at_s - scenario.end_s, scenario.rate_change_s)
            change_bpm += change * scenario.rate_change_bpm
        swing = sum(share * math.sin(math.tau * hz * at_s + phase) for share, hz, phase in self._slow_waves)
        swing += self._jitter_share * self._rng.uniform(-1, 1) - self._breath_share * breath
        stretch = _PACEMAKER_CLOCK if self._fixed_rate(at_s) else 1 + swing
        return 60 / (self.resting_bpm + change_bpm) * stretch

    def _fixed_rate(self, at_s: float) -> bool:
        """Whether a pacemaker sets the rate."""
        scenario = self._course.disturbance(at_s)
        if scenario.rhythm == "fibrillation":  # fibrillating atria can be neither paced nor followed
            return scenario.pacing in ("ventricular", "dual")
        return scenario.pacing in ("atrial", "dual")

    def _next(self, last: TrueBeat, sinus_rr_s: float) -> tuple[BeatKind, float]:
        """The next beat's kind, and the interval to it."""
        scenario, rng = self._course.disturbance(last.r_s), self._rng
        chance = rng.random()  # drawn even if unused: an equipment fault leaves the rhythm the same
        if scenario.rhythm == "ventricular-tachycardia":
            rr_s = 60 / scenario.tachycardia_bpm * rng.uniform(0.98, 1.02)
            return "V", rr_s if last.kind == "V" else sinus_rr_s * self._coupling_share
        if last.kind in ("V", "A"):
            return "N", sinus_rr_s
        if scenario.rhythm == "fibrillation" and not self._fixed_rate(last.r_s):
            return "N", 0.8 * sinus_rr_s * rng.lognormal(0, 0.22)  # a quarter faster, each a fresh draw
        if scenario.rhythm == "bigeminy" or chance < scenario.ventricular_share:
            return "V", sinus_rr_s * (self._coupling_share + rng.uniform(-0.03, 0.03))
        if chance < scenario.ventricular_share + scenario.atrial_share:
            return "A", sinus_rr_s * rng.uniform(0.62, 0.8)
        return "N", sinus_rr_s

    def _beat(self, r_s: float, rr_s: float, kind: BeatKind) -> Beat:
        self._lagging_rr_s += (rr_s - self._lagging_rr_s) * -math.expm1(-rr_s / _SYSTOLE_LAG_S)
        filling = min(rr_s / self._lagging_rr_s, 1.2)  # a ventricle is nearly full after the usual diastole
        r_ac_s = 0.506 - 0.0021 * 60 / self._lagging_rr_s + self._r_ac_offset_s  # Weissler
        r_ac_s = max(r_ac_s + 0.08 * (filling - 1), _SHORTEST_R_AC_S)  # less to eject takes less time
        scenario = self._course.disturbance(r_s)
        if kind == "V" and scenario.rhythm == "ventricular-tachycardia":  # systole shortens at once
            r_ac_s = min(r_ac_s, 0.65 * 60 / scenario.tachycardia_bpm)
        if kind == "N" and scenario.pacing in ("ventricular", "dual"):
            kind = "P"
        activation = _activation(kind, scenario)
        peak_delay_s = _PEAK_DELAYS_S.get(activation, 0.0)
        r_s, self._peak_delay_s = r_s + (peak_delay_s - self._peak_delay_s), peak_delay_s
        mc_delay_s, ac_delay_s = _CLOSURE_DELAYS_S[activation]
        r_mc_s, r_ac_s = self._r_mc_s + mc_delay_s, r_ac_s + ac_delay_s
        mc_s = r_s + r_mc_s + self._rng.uniform(-0.002, 0.002)
        ac_s = r_s + r_ac_s + self._rng.triangular(-0.006, 0, 0.006)
        return Beat(
            TrueBeat(r_s, mc_s, ac_s, kind),
            t_end_s=r_s + r_ac_s + self._ac_to_t_end_s,
            strength=filling * self._rng.uniform(0.9, 1.1),
            breath=float(self._breathing(np.array(r_s))),
            atria_contract=kind != "V" and scenario.rhythm != "fibrillation",
            activation=activation,
            disturbance=scenario,
        )


def _activation(kind: BeatKind, scenario: Scenario) -> Activation:
    return "ectopic" if kind == "V" else "paced" if kind == "P" else scenario.bundle_branch_block or "normal"


def _ramp(elapsed_s: float, length_s: float) -> float:
    """0 before the ramp, 1 after it."""
    return 1.0 if elapsed_s >= length_s else 0.0 if elapsed_s <= 0 else elapsed_s / length_s
