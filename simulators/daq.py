"""A 16-bit converter that reads the patient and the vibrator together, which closes the loop."""

import numpy as np

from simulators.patient import Patient
from simulators.scenarios import Scenario
from simulators.stream import Signals, Stream
from simulators.vibrator import Vibrator

__all__ = ["ECG_RANGE_MV", "SCG_RANGE_M_S2", "SimulatedDaq"]

ECG_RANGE_MV = 10.0  # ±10 V behind a gain of 1000
SCG_RANGE_M_S2 = 19.62  # ±2 g
_RESPIRATION_RANGE = 5.0

_HALF_SCALE_COUNTS = 2.0**15
_NOISE_COUNTS = 1.0  # RMS, usual for a 16-bit multifunction card
_PER_COUNT = np.array([[ECG_RANGE_MV], [SCG_RANGE_M_S2], [_RESPIRATION_RANGE]]) / _HALF_SCALE_COUNTS


class SimulatedDaq:
    """Has no clock: time passes as samples are read, and the caller sets the pace."""

    def __init__(self, patient: Patient) -> None:
        self.patient = patient
        self.vibrator = Vibrator(patient.seed, patient.scenario)
        rng = np.random.default_rng([patient.seed, 2])  # apart from the patient's and the vibrator's numbers
        self._noise_counts = Stream(lambda at_s: rng.normal(0, _NOISE_COUNTS, (len(_PER_COUNT), len(at_s))))

    @property
    def samples_read(self) -> int:
        return self.patient.samples_read

    def switch(self, scenario: Scenario) -> None:
        """Put the patient and the vibrator under another scenario, as `Patient.switch` does."""
        self.patient.switch(scenario)
        self.vibrator.follow(self.patient.scenario)

    def read(self, n: int) -> Signals:
        """The next `n` samples, the same however the reads are cut."""
        first_sample = self.samples_read
        block = np.array(self.patient.read(n))
        block += self.patient.through_cables(self.vibrator.feedback(first_sample, n), first_sample)
        counts = np.rint(block / _PER_COUNT + self._noise_counts.read(n))
        block = np.minimum(np.maximum(counts, -_HALF_SCALE_COUNTS), _HALF_SCALE_COUNTS - 1) * _PER_COUNT
        return Signals(block[0], block[1], block[2])
