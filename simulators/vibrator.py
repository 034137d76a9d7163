"""The vibrator on the chest: drive edges in, shaking out, as the two sensors feel it."""

import math
from dataclasses import dataclass

import numpy as np

from simulators.scenarios import SCENARIOS, Scenario
from simulators.stream import RATE_HZ, Samples, times_s

__all__ = ["RUN_DOWN_S", "Vibrator"]

RUN_DOWN_S = 0.010  # the chest is still this long after the drive stops
_RISE_S = 0.006  # time constant: nearly full swing within a cycle at 50 Hz
_AHEAD_SAMPLES = 256  # rendered at once, since numpy takes little longer for these than for four


@dataclass
class _Burst:
    start_s: float
    stop_s: float
    amplitude: float
    frequency_hz: float
    sweep_hz: float  # how far the frequency moves
    sweep_s: float  # and in what time

    def level(self, at_s: Samples) -> Samples:
        driven_s = np.maximum(np.minimum(at_s, self.stop_s) - self.start_s, 0)
        braking = np.clip((self.stop_s - at_s) / RUN_DOWN_S + 1, 0, 1)
        level: Samples = -self.amplitude * np.expm1(-driven_s / _RISE_S) * braking**2
        return level

    def phase(self, at_s: Samples) -> Samples:
        elapsed_s = at_s - self.start_s
        swept_s = np.minimum(elapsed_s, self.sweep_s)
        extra_cycles: Samples = self.sweep_hz * (elapsed_s - swept_s + swept_s**2 / (2 * self.sweep_s))
        return math.tau * (self.frequency_hz * elapsed_s + extra_cycles)


class Vibrator:
    """Shakes from each `switch_on` to the next `switch_off`, in seconds from the first sample.

    An edge may lie in the future. One reported late acts on the unread samples as if it had been on time.
    """

    def __init__(self, seed: int = 0, scenario: Scenario = SCENARIOS["steady"]) -> None:
        rng = np.random.default_rng([seed, 1])  # apart from the patient's numbers
        self._scenario = scenario
        self._shake_m_s2 = rng.uniform(3, 7)  # the heart makes about 0.1
        self._coupling_mv = rng.uniform(0.02, 0.13)  # the electrodes move on the skin
        self._coupling_phase = rng.uniform(0, math.tau)
        self._bursts: list[_Burst] = []
        self._ahead: Samples | None = None
        self._ahead_first_sample = 0

    def switch_on(
        self,
        at_s: float,
        frequency_hz: float = 50.0,
        end_frequency_hz: float | None = None,
        amplitude: float = 1.0,
        planned_stop_s: float | None = None,
    ) -> None:
        """Start a burst, in place of any that still runs then.

        The frequency sweeps to `end_frequency_hz` by `planned_stop_s` and stays there. The plan
        stops nothing: only `switch_off` does, so that a forgotten stop shows.
        """
        end_hz = frequency_hz if end_frequency_hz is None else end_frequency_hz
        if not (0 < frequency_hz < RATE_HZ / 2 and 0 < end_hz < RATE_HZ / 2):
            raise ValueError(f"the drive's frequency must be above 0 and below {RATE_HZ // 2} Hz")
        if not 0 <= amplitude <= 1:
            raise ValueError(f"the drive's amplitude must be from 0 to 1, not {amplitude}")
        sweep_s = math.inf if planned_stop_s is None or planned_stop_s <= at_s else planned_stop_s - at_s

        self.switch_off(at_s)
        fault, onset_s = self._scenario.vibrator_fault, self._scenario.onset_s
        if fault == "dead" and self._scenario.disturbed(at_s):
            return
        if any(burst.stop_s > at_s for burst in self._bursts):  # stuck, and shaking already
            return
        stop_s = onset_s if fault == "dead" and at_s < onset_s else math.inf
        self._bursts.append(_Burst(at_s, stop_s, amplitude, frequency_hz, end_hz - frequency_hz, sweep_s))

    def switch_off(self, at_s: float) -> None:
        """End the drive. This brings a later stop forward, and cancels a burst that would start later."""
        if not math.isfinite(at_s):
            raise ValueError(f"an edge cannot be at {at_s} s")
        self._bursts = [burst for burst in self._bursts if burst.start_s < at_s]
        if self._scenario.vibrator_fault == "stuck" and self._scenario.disturbed(at_s):
            at_s = self._scenario.end_s
        for burst in self._bursts:
            burst.stop_s = min(burst.stop_s, at_s)
        self._ahead = None

    def follow(self, scenario: Scenario) -> None:
        """Change to this scenario. A stuck vibrator comes free at its onset."""
        stuck = self._scenario.vibrator_fault == "stuck" and self._scenario.disturbed(scenario.onset_s)
        self._scenario = scenario
        if stuck:
            self.switch_off(scenario.onset_s)

    def feedback(self, first_sample: int, n: int) -> Samples:
        """What the shaking adds to each channel of `Signals`, a row each. Calls must not go back in time."""
        skip = first_sample - self._ahead_first_sample
        if self._ahead is None or skip + n > self._ahead.shape[1]:
            self._ahead = self._render(times_s(first_sample, max(n, _AHEAD_SAMPLES)))
            self._ahead_first_sample, skip = first_sample, 0
        return self._ahead[:, skip : skip + n]

    def _render(self, at_s: Samples) -> Samples:
        self._bursts = [burst for burst in self._bursts if burst.stop_s + RUN_DOWN_S > at_s[0]]
        feedback = np.zeros((3, len(at_s)))
        ecg_mv, scg_m_s2, _ = feedback
        for burst in self._bursts:
            span = slice(*at_s.searchsorted([burst.start_s, burst.stop_s + RUN_DOWN_S]))
            level, phase = burst.level(at_s[span]), burst.phase(at_s[span])
            scg_m_s2[span] += self._shake_m_s2 * level * np.sin(phase)
            phase += self._coupling_phase
            # Skin yields more one way than the other, hence the second harmonic.
            ecg_mv[span] += self._coupling_mv * level * (np.sin(phase) + 0.15 * np.sin(2 * phase))
        return feedback
