"""What one person's beats look like on the ECG and the SCG. Every shape is a sum of `Wave`s."""

import math
from typing import NamedTuple

import numpy as np

from simulators.heart import Beat
from simulators.scenarios import Scenario
from simulators.stream import RATE_HZ, Samples

__all__ = ["LEAD_IN_S", "EcgShape", "ScgShape", "Wave", "draw"]

LEAD_IN_S = 0.4  # no wave of a beat begins longer than this before its R
_REACH_SD = 4  # a bell is down to 0.03% here


class Wave(NamedTuple):
    """A bell with its own SD on each side; with a frequency, an oscillation that swells and dies under it."""

    peak_s: float
    height: float
    rise_s: float
    fall_s: float
    frequency_hz: float = 0.0
    phase: float = 0.0  # at the peak

    def placed(self, after_s: float, gain: float) -> "Wave":
        return Wave(self.peak_s + after_s, self.height * gain, *self[2:])


def draw(waves: list[Wave], at_s: Samples) -> Samples:
    """The waves' sum at consecutive sample times. Waves that end by then are taken off the list."""
    total = np.zeros(len(at_s))
    start_s = float(at_s[0])
    unfinished = []
    for wave in waves:
        first = max(math.ceil((wave.peak_s - _REACH_SD * wave.rise_s - start_s) * RATE_HZ), 0)
        end = math.ceil((wave.peak_s + _REACH_SD * wave.fall_s - start_s) * RATE_HZ)
        if end > len(at_s):
            unfinished.append(wave)
        if first < min(end, len(at_s)):
            lag_s = at_s[first:end] - wave.peak_s
            shape = np.exp(lag_s * lag_s * np.where(lag_s < 0, -0.5 / wave.rise_s**2, -0.5 / wave.fall_s**2))
            if wave.frequency_hz:
                shape *= np.cos(math.tau * wave.frequency_hz * lag_s + wave.phase)
            total[first:end] += wave.height * shape
    waves[:] = unfinished
    return total


class EcgShape:
    """P, QRS, ST and T in one limb lead, in mV."""

    def __init__(self, rng: np.random.Generator) -> None:
        uniform = rng.uniform
        self._p = Wave(-uniform(0.13, 0.19), uniform(0.05, 0.2), 0.022, 0.018)

        size_mv = _log_uniform(rng, 0.6, 2.2)
        sd_s = uniform(0.008, 0.013)  # the whole complex lasts some nine of these: 70-120 ms
        upright = rng.random() < 0.8  # the others have an rS or QS complex
        r_mv = size_mv if upright else -size_mv
        self._qrs = [
            Wave(-2.6 * sd_s, -r_mv * uniform(0, 0.15 if upright else 0.35), 0.7 * sd_s, 0.6 * sd_s),
            Wave(0, r_mv, sd_s, 0.9 * sd_s),
            Wave(2.7 * sd_s, -r_mv * uniform(0, 0.5 if upright else 0.1), 0.7 * sd_s, sd_s),
        ]
        self._j_point_s = 4.5 * sd_s
        self._st_mv = uniform(-0.04, 0.04)

        self._t_mv = size_mv * uniform(0.1, 0.35) * (1 if rng.random() < 0.85 else -1)
        self._tall_t_mv = size_mv * uniform(0.8, 1.2)
        self._t_fall_s = uniform(0.026, 0.04)

        # Spreading through muscle, an ectopic QRS is wide and large, and its T points the other way.
        v_mv = size_mv * uniform(1.0, 1.8) * (1 if rng.random() < 0.5 else -1)
        v_sd_s = uniform(0.02, 0.028)
        self._ventricular_qrs = [
            Wave(0, v_mv, v_sd_s, 0.9 * v_sd_s),
            Wave(2.8 * v_sd_s, -v_mv * uniform(0.1, 0.35), 0.7 * v_sd_s, v_sd_s),
        ]
        self._ventricular_t_mv = -0.35 * v_mv
        self._breath_share = uniform(0.02, 0.12)  # breathing turns the heart's axis

    def waves(self, beat: Beat, scenario: Scenario) -> list[Wave]:
        r_s, _, _, kind = beat.truth
        gain = 1 - self._breath_share * beat.breath
        waves = [wave.placed(r_s, gain) for wave in (self._ventricular_qrs if kind == "V" else self._qrs)]
        if beat.atria_contract:
            waves.append(self._p.placed(r_s, -0.7 if kind == "A" else 1))  # a low focus inverts P

        fall_s = self._t_fall_s * (0.85 if scenario.tall_t else 1)
        fall_s = fall_s * (beat.t_end_s - r_s) / 0.36  # T narrows with QT; R to T end at 70 bpm
        t_peak_s = beat.t_end_s - 2 * fall_s  # the tangent to a bell meets the baseline 2 SD out
        t_mv = abs(self._t_mv) if scenario.st_elevation_mv else self._t_mv
        t_mv = self._ventricular_t_mv if kind == "V" else self._tall_t_mv if scenario.tall_t else t_mv
        waves.append(Wave(t_peak_s, gain * t_mv, 1.5 * fall_s, fall_s))
        if kind != "V":  # the ST segment leaves the QRS steeply and fades under the T wave
            st_s, st_mv = r_s + self._j_point_s, scenario.st_elevation_mv + self._st_mv
            waves.append(Wave(st_s, gain * st_mv, self._j_point_s / 3, 0.7 * (t_peak_s - r_s)))
        return waves


class ScgShape:
    """Dorso-ventral acceleration of the sternum, in m/s².

    In a textbook person MC is a maximum and AC a minimum. Of the others, half have the opposite
    polarity and half have complexes of arbitrary phase. In all, AC is about half-way up the leading
    edge of the diastolic complex's envelope.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        uniform = rng.uniform
        form = rng.random()
        self.textbook = form < 0.6
        mc_phase, ac_phase = uniform(0, math.tau), uniform(0, math.tau)
        if form < 0.8:
            mc_phase, ac_phase = (0, math.pi) if self.textbook else (math.pi, 0)

        # Real patients' 20-90 Hz envelopes mostly peak at 0.03-0.15 in systole and 0.02-0.09 in diastole.
        s1 = _log_uniform(rng, 0.045, 0.16)
        s2 = max(s1 * _log_uniform(rng, 0.3, 1.1), 0.025)
        s1_rise_s, s2_rise_s = uniform(0.016, 0.026), uniform(0.009, 0.013)

        def slow(peak_s: float, height: float, sd_s: float, frequency_hz: float) -> Wave:
            return Wave(peak_s, height, sd_s, 1.4 * sd_s, frequency_hz, uniform(0, math.tau))

        self._atrial = slow(-uniform(0.06, 0.1), s1 * uniform(0.05, 0.3), 0.03, uniform(8, 14))
        self._after_mc = [
            _ring(s1, s1_rise_s, uniform(0.022, 0.04), uniform(18, 34), mc_phase),  # MC, IM, AO, MA
            _ring(s1 * uniform(0.1, 0.35), 0.6 * s1_rise_s, 0.02, uniform(45, 80), mc_phase),  # mitral valve
            slow(uniform(0.09, 0.13), s1 * uniform(0.25, 0.7), 0.035, uniform(11, 17)),  # rapid ejection
            slow(uniform(0.17, 0.22), s1 * uniform(0.1, 0.5), 0.05, uniform(5, 9)),  # late ejection
        ]
        self._after_ac = [
            _ring(s2, s2_rise_s, uniform(0.016, 0.028), uniform(30, 50), ac_phase),  # AC, V1, V2, MO
            _ring(s2 * uniform(0.15, 0.4), s2_rise_s, 0.014, uniform(55, 85), ac_phase),  # aortic valve
            slow(uniform(0.09, 0.15), s1 * uniform(0.12, 0.5), 0.04, uniform(7, 13)),  # rapid filling
        ]
        self._breath_share = uniform(0.05, 0.2)

    def waves(self, beat: Beat) -> list[Wave]:
        r_s, mc_s, ac_s, _ = beat.truth
        swing = self._breath_share * beat.breath  # breathing in damps the first sound and lifts the second
        waves = [wave.placed(mc_s, beat.strength * (1 - swing)) for wave in self._after_mc]
        waves += [wave.placed(ac_s, beat.strength * (1 + swing)) for wave in self._after_ac]
        if beat.atria_contract:
            waves.append(self._atrial.placed(r_s, 1))
        return waves


def _ring(height: float, rise_s: float, fall_s: float, frequency_hz: float, phase: float) -> Wave:
    """An oscillation at half height at time 0, where phase 0 makes a maximum and phase pi a minimum."""
    peak_s = math.sqrt(2 * math.log(2)) * rise_s
    radians_per_s = math.tau * frequency_hz
    lean = math.atan(peak_s / rise_s**2 / radians_per_s)  # the rising envelope would delay the extremum
    return Wave(peak_s, height, rise_s, fall_s, frequency_hz, phase + lean + radians_per_s * peak_s)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
