"""How long `dtvd report` takes for an hour's session: an ordinary one, and one of nothing but refusals."""

import tempfile
from pathlib import Path

import numpy as np
from replay_speed import measure

from dtvd.control.events import PlanBurst
from dtvd.control.settings import Settings
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.model import load_model
from dtvd.offline.replay import replay
from dtvd.sessions.format import decision_record, note_record
from dtvd.sessions.writer import SessionWriter
from simulators.patient import Patient
from simulators.scenarios import SCENARIOS

HOUR_MS, SYNC_MS = 3_600_000, 400


def write_session(folder: Path, scenario: str) -> Path:
    """As the daemon would have stored it, without waiting the hour."""
    signals, model = np.array(Patient(1, SCENARIOS[scenario]).read(HOUR_MS)[:2]), load_model()
    outcome = replay([tuple(signals)], Settings(), model)
    about = {"witness": False, "signals": "simulated", "vibrator": "simulated"}
    writer = SessionWriter(folder, SIMULATED_CHANNELS[:2], {}, model.document, about)
    writer.add_samples(signals)
    bursts = {burst.burst_id: burst for burst in outcome.bursts}
    for event in outcome.events:
        writer.add_record(decision_record(event))
        if isinstance(event, PlanBurst) and (burst := bursts.get(event.burst_id)):
            for edge, at in (("started", burst.start_sample), ("stopped", burst.stop_sample)):
                facts = {
                    "burst_id": burst.burst_id,
                    "edge": edge,
                    "cause": "schedule",
                    "edge_sample": float(at),
                }
                writer.add_record(note_record("DriveEdge", at, **facts))
    for at in range(0, HOUR_MS, SYNC_MS):
        writer.add_record(note_record("Synced", at, time="2026-01-01T00:00:00.000+00:00"))
    writer.flush()
    writer.close()
    return writer.path


if __name__ == "__main__":
    for name in ("steady", "loose-accelerometer"):
        with tempfile.TemporaryDirectory() as scratch:
            session = write_session(Path(scratch), name)
            wall_s, *_ = measure("report", session)
            size_mb = (session / "report.html").stat().st_size / 1e6
            print(f"{name:20}{wall_s:.1f} s, a page of {size_mb:.1f} MB", flush=True)
