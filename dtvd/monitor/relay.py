"""Passes a page's commands on to the daemon, so that a Stop is the last word."""

import asyncio
import math
import time
from pathlib import Path

from dtvd.control.events import Command
from dtvd.daemon.actions import TIMEOUT_S
from dtvd.daemon.client import ask

Answer = tuple[bool, str]


class Relay:
    """Both methods raise `NoAnswer`."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._under_way = asyncio.Lock()  # held for any command but a stop
        self._stopped_host_s = -math.inf

    async def stop(self) -> Answer:
        self._stopped_host_s = time.monotonic()
        overtaking = self._under_way.locked()
        answer = await self._ask(Command.STOP)
        if overtaking:  # a Start that set out first may arrive second
            async with self._under_way:
                answer = await self._ask(Command.STOP)
        return answer

    async def command(self, command: str, seen_host_s: float, name: str | None = None) -> Answer:
        """`seen_host_s` is the time of the frame that the operator had before them."""
        async with self._under_way:
            if not 0 <= time.monotonic() - seen_host_s <= TIMEOUT_S:
                return False, "the page was out of date; look again"
            if command == Command.START and seen_host_s <= self._stopped_host_s:
                return False, "Stop was pressed meanwhile"
            return await self._ask(command, name=name, expires_host_s=seen_host_s + TIMEOUT_S)

    async def _ask(self, command: str, **more: object) -> Answer:
        reply = await asyncio.to_thread(ask, self._state_dir, command, TIMEOUT_S, **more)
        return reply["ok"], reply["message"]
