"""`dtvd sessions`"""

import json

import numpy as np
import pytest

from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.sessions.format import note_record
from dtvd.sessions.writer import SessionWriter


def store(state_dir, started, participant, ended, **about):
    """A session of two seconds, whose writer is left open if `ended` is "running"."""
    about |= {"witness": True, "signals": "daq", "participant": participant, "started": started}
    writer = SessionWriter(state_dir / "sessions", SIMULATED_CHANNELS, {}, {}, about)
    writer.add_samples(np.zeros((3, 2000)))
    writer.add_record(
        note_record("OperatorNote", 5, text='"type":"Ended"', adverse_event=False, time=started)
    )
    if ended not in ("running", None):
        writer.add_record(note_record("Ended", 2000, why=ended))
    writer.flush()
    if ended != "running":
        writer.close()
    return writer


@pytest.fixture
def listed(cli, tmp_path):
    store(tmp_path, "2026-03-01T09:00:00+00:00", None, "the first admission")
    store(tmp_path, "2026-03-02T23:30:00+00:00", "A", "discharged", utc_offset_s=3600, arm="sham")
    store(tmp_path, "2026-03-02T10:00:00+00:00", "[b]B", None, utc_offset_s=0)
    store(tmp_path, "2026-03-04T10:00:00+00:00", None, "SIGTERM", utc_offset_s=0)
    running = store(tmp_path, "2026-03-05T10:00:00+00:00", "A", "running", utc_offset_s=0)
    yield lambda *options: cli("sessions", "--state-dir", tmp_path, *options)
    running.close()


def test_visits_are_listed_in_order_with_how_they_ended(listed):
    visits = json.loads(listed("--json").out)
    assert [(v["participant"], v["arm"], v["ended"], v["duration_s"]) for v in visits] == [
        ("[b]B", "active", "cut off", 2),
        ("A", "sham", "discharged", 2),
        (None, "active", "shut down", 2),
        ("A", "active", "running", 2),
    ]
    assert len(json.loads(listed("--json", "--all").out)) == 5
    assert "Mon 2026-03-02 10:00  [b]B" in listed().out


def test_the_day_is_that_of_the_bedsides_clock(listed):
    visits = json.loads(listed("--json", "--since", "2026-03-03", "--participant", "A").out)
    assert [visit["started"] for visit in visits] == [
        "2026-03-03T00:30:00+01:00",
        "2026-03-05T10:00:00+00:00",
    ]
    assert listed("--participant", "C").out == "No visit matches.\n"
    listed("--since", "tuesday").is_refusal("YYYY-MM-DD")


def test_a_damaged_session_is_named_and_hides_no_other(listed, tmp_path):
    (damaged,) = (tmp_path / "sessions").glob("*_b_B")
    (damaged / "session.json").write_text("{")
    result = listed("--json")
    assert (result.code, len(json.loads(result.out)), damaged.name in result.err) == (0, 3, True)
