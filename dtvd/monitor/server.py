"""The monitor's web server: the page's files, its live frames, and its commands."""

import asyncio
import os
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from aiohttp import WSMsgType, hdrs, web

from dtvd import local_page
from dtvd.control.events import Command
from dtvd.daemon.actions import Action
from dtvd.daemon.client import NoAnswer
from dtvd.monitor.feed import Cursor, Feed
from dtvd.monitor.relay import Relay

STATIC = Path(__file__).with_name("static")
LARGEST_REQUEST_BYTES = 1024
WRONG_TOKEN = 4401  # as a WebSocket's close code, the one thing about a refusal that a page can read
TOKEN_WAIT_S = 5.0
PING_S = 20.0  # frees the socket of a page that has gone without a word
CLOSING_S = 0.2
NICENESS = 5  # behind a daemon that has no real-time priority, but not starved: a Stop passes through here


class Routes:
    def __init__(self, feed: Feed, relay: Relay, token: str) -> None:
        self._feed, self._relay, self._token = feed, relay, token

    async def page(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def live(self, request: web.Request) -> web.WebSocketResponse:
        """One frame for each message of the page's, whose first is the token. So nothing ever queues."""
        line = web.WebSocketResponse(heartbeat=PING_S, max_msg_size=LARGEST_REQUEST_BYTES, compress=False)
        await line.prepare(request)
        with suppress(TimeoutError, ConnectionError):
            asked, cursor = await line.receive(TOKEN_WAIT_S), Cursor()
            if asked.type is WSMsgType.TEXT and not local_page.is_token(asked.data, self._token):
                await line.close(code=WRONG_TOKEN)
                return line
            while asked.type is WSMsgType.TEXT:
                await line.send_json(await self._feed.next_frame(cursor))
                asked = await line.receive()
        return line

    async def command(self, request: web.Request) -> web.Response:
        if not local_page.is_token(
            request.headers.get(hdrs.AUTHORIZATION, "").removeprefix("Bearer "), self._token
        ):
            return _answer(False, "this page's address lacks the right token", web.HTTPForbidden.status_code)
        command = request.match_info["command"]
        try:
            if command == Command.STOP:  # whatever its body says
                return _answer(*await self._relay.stop())
            try:
                body = await request.json()
                seen_host_s, name = float(body["seen_host_s"]), body.get("name")
            except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
                return _answer(False, 'send {"seen_host_s": TIME} as JSON', web.HTTPBadRequest.status_code)
            return _answer(*await self._relay.command(command, seen_host_s, str(name)))
        except NoAnswer:
            return _answer(False, "the controller does not answer", web.HTTPGatewayTimeout.status_code)


@asynccontextmanager
async def serving(feed: Feed, relay: Relay, token: str, listener: socket.socket) -> AsyncIterator[str]:
    """Yields the page's address, without the token."""
    routes = Routes(feed, relay, token)
    app = web.Application(middlewares=[local_page.own_origin_only], client_max_size=LARGEST_REQUEST_BYTES)
    app.on_response_prepare.append(local_page.add_headers)
    app.router.add_get("/", routes.page)
    app.router.add_static("/static", STATIC)
    app.router.add_get("/api/v1/live", routes.live)
    app.router.add_post(f"/api/v1/{{command:{'|'.join([*Command, Action.SCENARIO])}}}", routes.command)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=CLOSING_S)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield f"http://{local_page.ADDRESS}:{listener.getsockname()[1]}/"
    finally:
        await runner.cleanup()


async def serve(
    state_dir: Path, token: str, listener: socket.socket, on_ready: Callable[[str], None]
) -> None:
    """Run until a signal comes."""
    _give_way()
    loop, feed = asyncio.get_running_loop(), Feed(state_dir)
    following = asyncio.create_task(feed.run())
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, following.cancel)
    async with serving(feed, Relay(state_dir), token, listener) as address:
        on_ready(address)
        with suppress(asyncio.CancelledError):
            await following


def _give_way() -> None:
    """Also when started from a shell that has real-time priority."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    os.nice(max(0, NICENESS - os.nice(0)))


def _answer(ok: bool, message: str, status: int = 200) -> web.Response:
    return web.json_response({"ok": ok, "message": message}, status=status)
