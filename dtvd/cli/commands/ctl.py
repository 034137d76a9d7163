"""`dtvd ctl`"""

import json
import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

from dtvd.cli import options
from dtvd.daemon.state_dir import DEFAULT_STATE_DIR
from dtvd.errors import InputError

REFUSED, NO_ANSWER = 1, 3


class Action(StrEnum):
    START = "start"
    STOP = "stop"
    RECALIBRATE = "recalibrate"
    ACK = "ack"
    STATUS = "status"
    SCENARIO = "scenario"


def ctl(
    action: Action,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The scenario that a simulated patient changes to.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status as JSON.")] = False,
    state_dir: options.StateDir = DEFAULT_STATE_DIR,
) -> None:
    """Command the running service, or ask how it is. Exits 1 if refused, and 3 without an answer."""
    from dtvd.daemon.client import NoAnswer, ask

    if action is Action.SCENARIO:
        options.scenario_named(name or "")
    elif name and action is not Action.STOP:  # a slip of the hand must not hold up a stop
        raise InputError(f"{name}: only `ctl scenario` takes a name")
    try:
        reply = ask(state_dir, action, name=name)
    except NoAnswer as error:
        print(f"dtvd: {error}", file=sys.stderr)
        raise typer.Exit(NO_ANSWER) from error
    if as_json:
        print(json.dumps({"ok": reply["ok"], "message": reply["message"]} | reply["status"]))
    elif action is Action.STATUS:
        _print_status(reply["status"])
    elif reply["ok"]:
        print(f"{action}: {reply['message']}")
    else:
        print(f"dtvd: {action} refused: {reply['message']}", file=sys.stderr)
    if not reply["ok"]:
        raise typer.Exit(REFUSED)


def _print_status(status: dict[str, Any]) -> None:
    withheld = status["withholding"] not in (None, status["mode"])
    lines = [
        ("Mode", status["mode"] + (f" (no vibration: {status['withholding']})" if withheld else "")),
        *((alarm["priority"].upper() + " alarm", _describe_alarm(alarm)) for alarm in status["alarms"]),
        ("Heart rate", f"{status['heart_rate_bpm']:.0f} bpm" if status["heart_rate_bpm"] else "unknown"),
        ("Calibration", _describe_calibration(status["last_calibration"], status["samples"])),
        *_describe_progress(status),
        ("Bursts", f"{status['bursts_planned']} planned"),
        ("Rig", "{signals} signals, {vibrator} vibrator".format_map(status)),
        (
            "Priority",
            f"real time, {status['realtime_priority']}" if status["realtime_priority"] else "normal",
        ),
        ("Session", status["session"]),
    ]
    for name, text in lines:
        print(f"{name:14}{text}")


def _describe_progress(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if status.get("cycles_gathered") is not None:
        yield "Gathered", "{cycles_gathered} of {cycles_needed} cycles".format_map(status)
    if left_ms := status.get("treatment_left_ms"):
        yield "Time left", "{}:{:02}".format(*divmod(left_ms // 1000, 60))


def _describe_alarm(alarm: dict[str, str]) -> str:
    if alarm["state"] == "latched":
        return f"{alarm['alarm']}: its cause is gone; clear it with `dtvd ctl ack`"
    return "{alarm}: {message}".format_map(alarm)


def _describe_calibration(last: dict[str, Any] | None, samples: int) -> str:
    if last is None:
        return "none yet"
    found = "R-MC {r_mc_ms:.0f} ms, R-AC {r_ac_ms:.0f} ms at {heart_rate_bpm:.0f} bpm"
    result = (found if last["accepted"] else "refused: {reason}").format_map(last)
    return f"{(samples - last['sample']) / 1000:.0f} s ago, {result}"
