"""Everything that the page says about the treatment. The page itself only judges how old this is."""

from collections.abc import Sequence
from typing import Any

from dtvd.cardiac.samples import RATE_HZ
from dtvd.control.alarms import ALARMS, Alarm, AlarmState, Priority
from dtvd.control.events import Reason
from dtvd.control.modes import Mode
from dtvd.monitor.bedside import Bedside
from dtvd.report import wording
from dtvd.report.cycles import Cycle, covered_percent
from simulators.scenarios import SCENARIOS

Status = dict[str, Any]

PAUSE_SHOWN_S = 5  # most pauses last one beat, which is too short to read
LEAST_CYCLES = 3  # for a share of diastole
_ECG_TROUBLE = {Reason.ECG_MISSING: "Missing", Reason.ECG_FLAT: "Flat", Reason.NO_BEATS: "No beats"}


def describe(bedside: Bedside) -> dict[str, Any] | None:
    if not (status := bedside.status):
        return None
    active = {alarm["alarm"] for alarm in status["alarms"] if alarm["state"] == AlarmState.ACTIVE}
    cycles, left_ms = bedside.treated_cycles(), status["treatment_left_ms"]
    covered = covered_percent(cycles) if len(cycles) >= LEAST_CYCLES else None
    rate_bpm = None if Alarm.LEAD_OFF in active else status["heart_rate_bpm"]
    sensed = status["settings"]["control"]["irregular_rhythm"] == "sensed"
    return {
        "mode": f"{wording.MODES[status['mode']]} mode",
        **_state(status, active, cycles, bedside),
        "alarms": _alarms(status),
        "heart_rate": rate_bpm and f"{rate_bpm:.0f}",
        "rate_limits": "{min_rate_bpm:g}-{max_rate_bpm:g}".format_map(status["settings"]["rhythm"]),
        "covered": None if covered is None else f"{covered:.0f}",
        "time_left": None if left_ms is None else wording.minutes(left_ms / 1000),
        "ecg_quality": _ecg_quality(status, active),
        "scg_quality": _scg_quality(status),
        "calibration": _calibration(status),
        "rig": wording.rig_label(status["signals"], status["vibrator"]),
        "notice": wording.SENSED_NOTICE if sensed else "",
        "prescription": _prescription(status["settings"]),
        "scenario": status.get("scenario"),
        "scenarios": list(SCENARIOS) if "scenario" in status else [],
        "allowed": _allowed(status, active),
    }


def _state(status: Status, active: set[str], cycles: Sequence[Cycle], bedside: Bedside) -> dict[str, str]:
    """Whether it vibrates; if not, why not and what to do."""
    mode, reason = status["mode"], status["withholding"]
    why = " ".join(wording.explain(reason)).strip() if reason else ""
    if Alarm.VIBRATOR_STUCK in active:  # the drive is off, but "not vibrating" would be false
        tone, headline, why = "danger", "Shaking out of control", "Lift the vibrator off and cut its power."
    elif mode == Mode.FAULT:
        tone, headline = "fault", "Not vibrating: fault"
        if not any(ALARMS[Alarm(alarm)].latching for alarm in active):
            why = "The alarm's cause is gone. Press Acknowledge, then Start."
    elif mode == Mode.IDLE:
        tone, headline = "idle", "Not vibrating"
    elif mode == Mode.NON_VIBRATION:
        tone, headline = "calibrating", "Not vibrating: calibrating"
        if reason == Reason.CALIBRATION_REFUSED and (last := status["last_calibration"]):
            why = f"Refused, and trying again. {wording.sentence(last['reason'])}"
        elif reason == Reason.CALIBRATING and not status["mode_why"].startswith("the operator"):
            why = f"{wording.sentence(status['mode_why'])} {wording.explain(reason)[1]}"
    elif reason and not (reason == Reason.QRS_ONSET and bedside.just_vibrated):  # that is how many bursts end
        tone, headline = "paused", "Not vibrating: paused"
    else:
        tone, headline, why = "vibrating", "Vibrating in diastole", _clearance(cycles)
        if (last_pause := bedside.last_pause) and status["samples"] - last_pause[1] < PAUSE_SHOWN_S * RATE_HZ:
            why = f"Just paused. {wording.explain(last_pause[0])[0]} {why}"
    return {"tone": tone, "headline": headline, "why": why}


def _clearance(cycles: Sequence[Cycle]) -> str:
    clearances_ms = [cycle.clearance_ms for cycle in cycles if cycle.clearance_ms is not None]
    if not clearances_ms:
        return "Bursts are timed from R and the calibration."
    count, closest_ms = len(clearances_ms), min(clearances_ms)
    if touches := sum(ms < 0 for ms in clearances_ms):
        return (
            f"{touches} of the last {count} bursts reached up to {-closest_ms:.0f} ms into estimated systole."
        )
    bursts = "burst" if count == 1 else f"{count} bursts"
    return f"The last {bursts} kept {closest_ms:.0f} ms or more from estimated systole."


def _alarms(status: Status) -> list[dict[str, Any]]:
    """The most urgent first. Within a priority, one whose cause is there comes before one whose is gone."""
    alarms = [
        {
            "id": alarm["alarm"],
            "priority": alarm["priority"],
            "title": wording.alarm_title(alarm["alarm"]),
            "latched": (latched := alarm["state"] == AlarmState.LATCHED),
            "message": "Its cause is gone. Press Acknowledge." if latched else alarm["message"],
        }
        for alarm in status["alarms"]
    ]
    return sorted(alarms, key=lambda alarm: (list(Priority).index(alarm["priority"]), alarm["latched"]))


def _ecg_quality(status: Status, active: set[str]) -> str:
    if Alarm.LEAD_OFF in active:
        return "Lead off"
    return _ECG_TROUBLE.get(status["withholding"]) or str(status["ecg_quality"] or "no beats").capitalize()


def _scg_quality(status: Status) -> str:
    """Only a calibration judges the SCG."""
    last = status["last_calibration"]
    if status["withholding"] == Reason.SCG_MISSING:
        return "Missing"
    if status["mode"] == Mode.VIBRATION:
        return "Accepted"
    return (
        "Refused" if last and not last["accepted"] and status["mode"] == Mode.NON_VIBRATION else "Not judged"
    )


def _calibration(status: Status) -> dict[str, Any]:
    last, gathered = status["last_calibration"], status["cycles_gathered"]
    active = status["mode"] == Mode.VIBRATION
    verdict = "None yet"
    if last:
        verdict = "In force" if active else "Not in force" if last["accepted"] else "Refused"
        verdict += f", {wording.minutes(max(0, status['samples'] - last['sample']) / RATE_HZ)} old"
    return {
        "verdict": verdict,
        "active": active,
        "outdated": bool(last and last["accepted"] and not active),
        "progress": None if gathered is None else [gathered, status["cycles_needed"]],
        "figures": wording.calibration_figures(last) if last else [],
    }


def _prescription(settings: dict[str, Any]) -> str:
    burst, limit_min = settings["burst"], settings["treatment"]["time_limit_min"]
    sweep = f" to {burst['sweep_to_hz']}" if burst["sweep_to_hz"] else ""
    return f"{burst['frequency_hz']}{sweep} Hz at {burst['amplitude_percent']}%, for up to {limit_min:g} min"


def _allowed(status: Status, active: set[str]) -> dict[str, bool]:
    """Which buttons would do something. Stop is not among them, for it is never disabled."""
    latched = any(alarm["state"] == AlarmState.LATCHED for alarm in status["alarms"])
    return {
        "start": status["mode"] == Mode.IDLE,
        "recalibrate": status["mode"] in (Mode.NON_VIBRATION, Mode.VIBRATION),
        "ack": latched or Alarm.TIME_LIMIT in active,
    }
