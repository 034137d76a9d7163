import pytest

from dtvd.cardiac.ecg import Beat
from dtvd.cardiac.quality import Quality
from dtvd.cardiac.rhythm import BeatKind, Regularity, Rhythm
from dtvd.control.events import Reason
from dtvd.control.scheduler import objection, schedule
from dtvd.control.settings import BurstSettings, RhythmSettings

R = 10_000


def beat(rr_ms=1000, kind=BeatKind.NORMAL, regularity=Regularity.REGULAR, quality=Quality.GOOD, seen_ms=140):
    return Beat(R + seen_ms, R, R - 10, quality, Rhythm(kind, regularity, rr_ms, rr_ms - 50), False)


def span_ms(of=None, r_ac_ms=380, r_mc_ms=20, not_before_ms=0, **settings):
    span = schedule(of or beat(), r_ac_ms, r_mc_ms, R + not_before_ms, BurstSettings(**settings))
    return span if isinstance(span, Reason) else (span[0] - R, span[1] - R)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, (380 + 25, 950 - 15 - 10 - 5)),
        ({"r_ac_ms": 380.1}, (406, 920)),  # rounded to the safe side
        ({"r_mc_ms": -12.1}, (405, 907)),
        ({"r_mc_ms": 60}, (405, 920)),  # still by R, however late MC is
        ({"not_before_ms": 480}, (480, 920)),
        ({"of": beat(seen_ms=450)}, (455, 920)),
        ({"guard_ms": 60}, (440, 920)),
        ({"margin_ms": 25, "run_down_ms": 30, "latency_ms": 10}, (405, 885)),
        ({"max_length_ms": 100}, (405, 505)),
        ({"not_before_ms": 880}, (880, 920)),
        ({"not_before_ms": 881}, Reason.DIASTOLE_TOO_SHORT),
        ({"of": beat(regularity=Regularity.UNKNOWN)}, Reason.RHYTHM_UNKNOWN),
    ],
)
def test_a_burst_runs_from_ac_and_its_guard_to_before_the_earliest_beat(change, expected):
    assert span_ms(**change) == expected


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({}, None),
        ({"quality": Quality.MISSING}, Reason.ECG_MISSING),
        ({"quality": Quality.FLAT}, Reason.ECG_FLAT),
        ({"quality": Quality.CLIPPED}, Reason.ECG_CLIPPED),
        ({"quality": Quality.NOISY}, Reason.ECG_NOISY),
        ({"regularity": Regularity.IRREGULAR}, Reason.IRREGULAR_RHYTHM),
        ({"rr_ms": 1500}, None),
        ({"rr_ms": 1501}, Reason.RATE_OUT_OF_RANGE),
        ({"rr_ms": 462}, None),
        ({"rr_ms": 461}, Reason.RATE_OUT_OF_RANGE),
        ({"kind": BeatKind.PREMATURE}, Reason.ECTOPIC_BEAT),
        ({"kind": BeatKind.ECTOPIC}, Reason.ECTOPIC_BEAT),
        ({"kind": BeatKind.LATE}, Reason.LATE_BEAT),
        ({"kind": BeatKind.UNKNOWN}, Reason.RHYTHM_UNKNOWN),
    ],
)
def test_objections(change, reason):
    assert objection(beat(**change), RhythmSettings()) is reason
