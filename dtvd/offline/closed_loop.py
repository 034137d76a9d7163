"""A simulated treatment: the controller drives a vibrator that shakes the sensors it reads."""

from dataclasses import dataclass

import numpy as np

from dtvd.cardiac.qda import Model
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.control.controller import Controller
from dtvd.control.events import CalibrationEnded, Command, PlanBurst, StopNow
from dtvd.control.settings import Settings
from dtvd.offline.drive import END_OF_SIGNAL, IdealDrive
from dtvd.offline.outcome import Outcome
from simulators.daq import SimulatedDaq
from simulators.patient import Patient
from simulators.truth import Score, TrueBeat, score

RESTING_BLOCK = 25  # while no burst runs; a plan is made longer before its start than this


@dataclass(frozen=True)
class Treatment:
    outcome: Outcome
    ecg_mv: Samples
    scg_m_s2: Samples
    truth: list[TrueBeat]

    def calibrated_s(self) -> float | None:
        """When the first calibration was accepted."""
        return next((end.sample / RATE_HZ for end in self.outcome.of(CalibrationEnded) if end.accepted), None)

    def score(self) -> Score:
        """Against the truth. Coverage counts from the first accepted calibration, later ones included."""
        bursts_s = [
            (burst.start_sample / RATE_HZ, burst.stop_sample / RATE_HZ) for burst in self.outcome.bursts
        ]
        return score(self.truth, bursts_s, from_s=self.calibrated_s() or 0.0)


def treat(patient: Patient, duration_s: float, settings: Settings, model: Model) -> Treatment:
    """The operator starts the treatment and then leaves it alone, so a fault ends it."""
    daq, drive = SimulatedDaq(patient), IdealDrive(settings.burst.latency_ms)
    controller = Controller(settings, model, witness=True)
    events = controller.command(Command.START)
    burst, total = settings.burst, round(duration_s * RATE_HZ)
    ecg_mv, scg_m_s2 = np.empty(total), np.empty(total)
    while (now := controller.samples_seen) < total:
        # During a burst, steps no longer than the latency let a stop act on the very sample that it should.
        running = controller.open_burst and now + RESTING_BLOCK > controller.open_burst.start_sample
        span = slice(now, min(now + (burst.latency_ms if running else RESTING_BLOCK), total))
        ecg_mv[span], scg_m_s2[span], _ = daq.read(span.stop - now)
        for event in controller.feed(ecg_mv[span], scg_m_s2[span]):
            events.append(event)
            drive.obey(event)
            if isinstance(event, PlanBurst):
                start_s, stop_s = event.start_sample / RATE_HZ, event.stop_sample / RATE_HZ
                amplitude, ramp_s = event.amplitude_percent / 100, event.ramp_ms / 1000
                daq.vibrator.switch_on(
                    start_s, event.frequency_hz, event.sweep_to_hz, amplitude, stop_s, ramp_s
                )
                daq.vibrator.switch_off(stop_s)
            elif isinstance(event, StopNow):
                daq.vibrator.switch_off((event.sample + burst.latency_ms) / RATE_HZ)
    drive.cut(total, END_OF_SIGNAL)
    return Treatment(Outcome(total, events, drive.bursts), ecg_mv, scg_m_s2, patient.take_beats())
