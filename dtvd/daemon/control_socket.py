"""Answers operators. A ROUTER, unlike a REP, cannot be wedged by a client that misbehaves."""

import asyncio
import json
import time
from collections.abc import Callable
from typing import Any

import zmq.asyncio

from dtvd.control.events import Command, CommandAnswered

STATUS, SCENARIO = "status", "scenario"
PAUSE_S = 0.005  # between requests, so that no flood of them can crowd out the samples


async def serve(
    socket: zmq.asyncio.Socket,
    obey: Callable[[Command], CommandAnswered],
    switch: Callable[[str], None],
    status: Callable[[], dict[str, Any]],
) -> None:
    while True:
        sender, *frames = await socket.recv_multipart()
        ok, message = _answer(frames[-1], obey, switch)
        reply = json.dumps({"ok": ok, "message": message, "status": status()}).encode()
        # A ROUTER never blocks: it drops what a client does not collect.
        await socket.send_multipart([sender, *frames[:-1], reply])
        await asyncio.sleep(PAUSE_S)


def _answer(
    body: bytes, obey: Callable[[Command], CommandAnswered], switch: Callable[[str], None]
) -> tuple[bool, str]:
    try:
        request = json.loads(body)
        command = word if (word := request["command"]) in (STATUS, SCENARIO) else Command(word)
        expired = time.monotonic() > request.get("expires_host_s", float("inf"))
    except (ValueError, KeyError, TypeError, RecursionError):
        known = ", ".join([*Command, STATUS, SCENARIO])
        return False, f'send {{"command": NAME}} as JSON, with one of: {known}'
    if command == STATUS:
        return True, ""
    # An operator who was told "no answer" must not find the treatment started later.
    if expired and command is not Command.STOP:
        return False, "the request arrived after its sender had given up"
    if command == SCENARIO:
        try:
            switch(name := str(request.get("name")))
        except ValueError as error:
            return False, str(error)
        return True, f"the scenario is {name}"
    answer = obey(command)
    return answer.accepted, answer.message
