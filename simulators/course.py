"""The scenarios that one person goes through, one after another."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simulators.scenarios import Scenario
from simulators.stream import Samples

__all__ = ["Course", "Stretch"]

_FADE_S = 0.5  # hum and rattle come and go over this time, so that a switch leaves no step in a signal
_SETTLED_S = 20.0  # after its rate has ramped back, nothing of a scenario is left: 50 of a lead's settlings


@dataclass(frozen=True)
class Stretch:
    """A scenario, and the time during which it is in force."""

    scenario: Scenario
    from_s: float = -math.inf
    until_s: float = math.inf

    def presence(self, at_s: Samples) -> Samples:
        """1 while in force, and 0 otherwise, with a ramp after each end."""
        risen, fallen = (np.clip((at_s - end_s) / _FADE_S, 0, 1) for end_s in (self.from_s, self.until_s))
        return np.asarray(risen - fallen)


class Course:
    def __init__(self, scenario: Scenario) -> None:
        self.stretches = [Stretch(scenario)]  # the last is in force; the others are wearing off

    def at(self, at_s: float) -> Scenario:
        return next(stretch.scenario for stretch in self.stretches if at_s < stretch.until_s)

    def rhythm(self, at_s: float) -> str:
        scenario = self.at(at_s)
        return scenario.rhythm if scenario.disturbed(at_s) else "sinus"

    def switch(self, scenario: Scenario, at_s: float) -> Scenario:
        """End the present disturbance, and begin this one, to last until the next switch. Returns it so."""
        *earlier, last = self.stretches
        lasted_s = min(max(at_s - last.scenario.onset_s, 0), last.scenario.duration_s)
        ended = Stretch(replace(last.scenario, duration_s=lasted_s), last.from_s, at_s)
        begun = Stretch(replace(scenario, onset_s=at_s, duration_s=math.inf), at_s)
        felt = [old for old in earlier if at_s < old.until_s + old.scenario.rate_change_s + _SETTLED_S]
        self.stretches = [*felt, ended, begun]
        return begun.scenario
