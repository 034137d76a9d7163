"""Decides, beat by beat, whether there may be a burst, and from when to when."""

import math

from dtvd.cardiac.ecg import Beat
from dtvd.cardiac.quality import Quality
from dtvd.cardiac.rhythm import BeatKind, Regularity
from dtvd.control.events import Reason
from dtvd.control.settings import LEAST_MARGIN_MS, RhythmSettings, Settings

SHORTEST_BURST_MS = 40  # two periods at 50 Hz: anything shorter is a knock, not a vibration
R_DOUBT_MS = 2  # R is placed on a smoothed ECG, and a sharp peak may really come this much sooner

QUALITY_REASONS = {
    Quality.MISSING: Reason.ECG_MISSING,
    Quality.FLAT: Reason.ECG_FLAT,
    Quality.CLIPPED: Reason.ECG_CLIPPED,
    Quality.NOISY: Reason.ECG_NOISY,
}
_KIND_REASONS = {
    BeatKind.PREMATURE: Reason.ECTOPIC_BEAT,
    BeatKind.ECTOPIC: Reason.ECTOPIC_BEAT,
    BeatKind.UNKNOWN: Reason.RHYTHM_UNKNOWN,
}


def out_of_range(beat: Beat, limits: RhythmSettings) -> bool:
    rate_bpm = beat.rhythm.heart_rate_bpm
    return rate_bpm is not None and not limits.min_rate_bpm <= rate_bpm <= limits.max_rate_bpm


def objection(beat: Beat, settings: Settings) -> Reason | None:
    """Why this beat is fit neither to calibrate on nor to treat."""
    rhythm = beat.rhythm
    if beat.quality is not Quality.GOOD:
        return QUALITY_REASONS[beat.quality]
    if rhythm.wide_tachycardia:
        return Reason.WIDE_TACHYCARDIA
    irregular = rhythm.regularity is Regularity.IRREGULAR
    if irregular and (rhythm.frequent_ectopy or not settings.control.sensed):
        return Reason.IRREGULAR_RHYTHM
    if out_of_range(beat, settings.rhythm):
        return Reason.RATE_OUT_OF_RANGE
    return _KIND_REASONS.get(rhythm.kind)


def schedule(
    beat: Beat, start_ms: float, r_mc_ms: float, not_before_sample: int, settings: Settings
) -> tuple[int, int] | Reason:
    """The start and stop sample of this beat's burst. `start_ms`, from R, is past AC and its guard."""
    rhythm, burst = beat.rhythm, settings.burst
    if rhythm.regularity is Regularity.UNKNOWN or not (rhythm.earliest_rr_ms and rhythm.usual_rr_ms):
        return Reason.RHYTHM_UNKNOWN
    next_r_ms, longest_ms = rhythm.earliest_rr_ms, burst.max_length_ms
    # A trigger this early stills the chest in time on its own, so the plan need not allow for the rare beat.
    before_r_ms = R_DOUBT_MS - min(r_mc_ms, 0.0) + burst.margin_ms - LEAST_MARGIN_MS
    if rhythm.likely_rr_ms and beat.trigger_lead_ms >= burst.latency_ms + burst.run_down_ms + before_r_ms:
        next_r_ms = rhythm.likely_rr_ms
    if rhythm.regularity is Regularity.IRREGULAR:  # nothing foretells the next beat
        next_r_ms, longest_ms = rhythm.usual_rr_ms, min(longest_ms, settings.control.sensed_length_ms)
    start = max(beat.r_sample + math.ceil(start_ms), beat.sample + burst.latency_ms, not_before_sample)
    still_by_ms = next_r_ms + min(r_mc_ms, 0.0) - burst.margin_ms
    # Delay in the DAQ cannot be seen from the host, and makes every edge late by up to the latency.
    stop = beat.r_sample + math.floor(still_by_ms) - burst.run_down_ms - burst.latency_ms
    stop = min(stop, start + longest_ms)
    return (start, stop) if stop - start >= SHORTEST_BURST_MS else Reason.DIASTOLE_TOO_SHORT
