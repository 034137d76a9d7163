"""All that the electrodes and the accelerometer pick up besides the beats, and the ways they fail."""

import math

import numpy as np

from simulators.course import Course, Stretch
from simulators.stream import RATE_HZ, Samples, times_s
from simulators.waves import Wave, draw

__all__ = ["Accelerometer", "Electrodes", "through_cables"]

_OPEN_LEAD_MV = 15.0  # an open input drives the amplifier beyond the converter's range
_LEAD_OPENS_S = 0.02  # time constants of that swing
_LEAD_SETTLES_S = 0.4  # and of the way back
_GRAVITY_M_S2 = 9.81
_M_S2_PER_MV = 1.962  # what gives the same voltage: both inputs take ±10 V, for ±2 g and for ±10 mV
_ARRHYTHMIA_RISES_S = 0.15


class _Noise:
    """Gaussian noise of a given RMS, rolling off from about `band_hz`."""

    def __init__(self, rng: np.random.Generator, rms: float, band_hz: float) -> None:
        self._rng = rng
        kernel = np.hanning(round(RATE_HZ / band_hz) + 1)  # 6 dB down at band_hz
        self._kernel = rms * kernel / np.linalg.norm(kernel)
        self._history = rng.standard_normal(len(kernel) - 1)

    def __call__(self, n: int) -> Samples:
        white = np.concatenate([self._history, self._rng.standard_normal(n)])
        self._history = white[n:]
        return np.convolve(white, self._kernel, "valid")


class Electrodes:
    def __init__(self, rng: np.random.Generator, course: Course) -> None:
        self._course = course
        self._offset_mv = rng.uniform(-0.3, 0.3)
        self._breath_mv = rng.uniform(0.02, 0.15)
        self._f_wave_mv, self._f_wave_hz = rng.uniform(0.03, 0.08), rng.uniform(5, 8)
        self._muscle_mv = _Noise(rng, rms=rng.uniform(0.004, 0.015), band_hz=150)
        (ventricles,) = rng.spawn(1)
        self._flutter_mv, self._flutter_hz = ventricles.uniform(0.6, 1.5), ventricles.uniform(4.2, 5.3)
        self._fibrillation_mv = ventricles.uniform(0.15, 0.6)  # from fine to coarse
        # Each wavefront has a frequency in Hz, a rate at which that wanders, and a phase.
        self._wavefronts = ventricles.uniform((3.5, 0.2, 0), (7.5, 0.7, math.tau), (4, 3))

    def sense(self, heart_mv: Samples, breath: Samples, at_s: Samples) -> Samples:
        ecg_mv = heart_mv + self._offset_mv + self._breath_mv * breath + self._muscle_mv(len(at_s))
        for stretch in self._course.stretches:
            ecg_mv = self._disturb(ecg_mv, stretch, at_s)
        return ecg_mv

    def _disturb(self, ecg_mv: Samples, stretch: Stretch, at_s: Samples) -> Samples:
        scenario = stretch.scenario
        if scenario.mains_mv:
            # The grid strays by some 0.03 Hz, so the hum does not stay locked to the sample clock.
            phase = math.tau * scenario.mains_hz * at_s + 0.6 * np.sin(math.tau * 0.05 * at_s)
            ecg_mv += scenario.mains_mv * stretch.presence(at_s) * (np.sin(phase) + 0.05 * np.sin(3 * phase))
        if scenario.rhythm == "fibrillation":
            phase = math.tau * self._f_wave_hz * at_s + 2 * np.sin(math.tau * 0.37 * at_s)  # no steady pace
            ecg_mv += self._f_wave_mv * np.sin(phase) * ((scenario.onset_s <= at_s) & (at_s < scenario.end_s))
        if scenario.rhythm == "ventricular-flutter":  # nearly a sine, at 250-320 a minute
            phase = math.tau * self._flutter_hz * at_s + 0.5 * np.sin(math.tau * 0.3 * at_s)
            flutter_mv = self._flutter_mv * (np.sin(phase) + 0.15 * np.sin(2 * phase))
            ecg_mv += flutter_mv * stretch.disturbance_level(at_s, _ARRHYTHMIA_RISES_S)
        if scenario.rhythm == "ventricular-fibrillation":  # wavefronts that add and cancel with no pattern
            hz, wander_hz, phase = self._wavefronts.T[:, :, np.newaxis]
            fronts = np.sin(math.tau * hz * at_s + 2 * np.sin(math.tau * wander_hz * at_s + phase))
            level = stretch.disturbance_level(at_s, _ARRHYTHMIA_RISES_S)
            ecg_mv += self._fibrillation_mv / 2 * fronts.sum(axis=0) * level
        if scenario.lead_off:
            opened = -np.expm1(-np.clip(at_s - scenario.onset_s, 0, scenario.duration_s) / _LEAD_OPENS_S)
            opened *= np.exp(-np.maximum(at_s - scenario.end_s, 0) / _LEAD_SETTLES_S)
            ecg_mv += opened * (_OPEN_LEAD_MV - ecg_mv)
        return ecg_mv


class Accelerometer:
    def __init__(self, rng: np.random.Generator, course: Course) -> None:
        self._rng = rng
        self._course = course
        self._gravity_m_s2 = _GRAVITY_M_S2 * math.cos(math.radians(rng.uniform(0, 55)))  # flat to propped up
        self._breath_m_s2 = rng.uniform(0.02, 0.1)  # the chest tilts
        # Real recordings have a 20-90 Hz envelope of about 0.01 between the complexes.
        self._hiss_m_s2 = _Noise(rng, rms=rng.uniform(0.009, 0.02), band_hz=170)
        self._tremor_m_s2 = _Noise(rng, rms=rng.uniform(0.006, 0.022), band_hz=15)
        self._knocks: list[Wave] = []

    def sense(self, heart_m_s2: Samples, breath: Samples, at_s: Samples) -> Samples:
        loosenings = [s.presence(at_s) for s in self._course.stretches if s.scenario.loose_accelerometer]
        if (loose := np.sum(loosenings, axis=0)).any():
            rattling_m_s2 = 0.05 * heart_m_s2 + self._rattle_m_s2(at_s)  # what is left drowns in the hiss
            heart_m_s2 = loose * rattling_m_s2 + (1 - loose) * heart_m_s2
        noise_m_s2 = self._hiss_m_s2(len(at_s)) + self._tremor_m_s2(len(at_s))
        return heart_m_s2 + self._gravity_m_s2 + self._breath_m_s2 * breath + noise_m_s2

    def _rattle_m_s2(self, at_s: Samples) -> Samples:
        """Three knocks a second at random times, in the band and of the size of heart sounds."""
        rng = self._rng
        for _ in range(rng.poisson(3 * len(at_s) / RATE_HZ)):
            peak_s = rng.uniform(at_s[0], at_s[-1]) + 0.02  # so that its rise begins in these samples
            self._knocks.append(Wave(peak_s, rng.normal(0, 0.15), 0.004, 0.025, rng.uniform(15, 70)))
        return draw(self._knocks, at_s)


def through_cables(signals: Samples, course: Course, first_sample: int) -> Samples:
    """The rows of `Signals` as the inputs receive them. Swapped cables exchange the first two voltages."""
    swaps = [stretch for stretch in course.stretches if stretch.scenario.swapped_cables]
    if not swaps:
        return signals
    at_s = times_s(first_sample, signals.shape[1])
    swapped = np.sum([stretch.presence(at_s) for stretch in swaps], axis=0)
    ecg_mv, scg_m_s2, breath = signals
    exchanged = np.array([scg_m_s2 / _M_S2_PER_MV, ecg_mv * _M_S2_PER_MV, breath])
    return np.asarray((1 - swapped) * signals + swapped * exchanged)
