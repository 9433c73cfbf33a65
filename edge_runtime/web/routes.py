"""The server's routes, and who may use each."""

import asyncio
import json
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from edge_runtime.control import REQUESTS, Control
from edge_runtime.web import nightscout_api
from edge_runtime.web.access import CHALLENGE, HEADERS, Guard
from edge_runtime.web.health import health
from edge_runtime.web.history_data import day_view
from edge_runtime.web.listener import Connections
from edge_runtime.web.page_data import page_state
from edge_runtime.web.replies import Replies
from edge_runtime.web.tokens import Role
from firmware_bridge.errors import InputError
from firmware_bridge.toml_schema import keywords_for
from firmware_bridge.units import UNIT_LABELS, Unit

MAX_BODY_BYTES = 1024
CHANGES = ("snooze", "treated", "log", "undo", "test")
STATIC = Path(__file__).with_name("static")
ASSET_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Routes:
    def __init__(self, guard: Guard, control: Control, replies: Replies, connections: Connections) -> None:
        self._guard = guard
        self._control = control
        self._replies = replies
        self._connections = connections
        self._files = {path.name: path.read_text(encoding="utf-8") for path in STATIC.iterdir() if path.is_file()}
        self._changing = asyncio.Lock()

    def application(self) -> web.Application:
        assets = [name for name in self._files if Path(name).suffix in ASSET_TYPES]
        routes = {
            Role.STRANGER: [
                web.get("/", self._page),
                *(web.get(f"/page/{name}", partial(self._asset, name)) for name in assets),
            ],
            Role.FOLLOWER: [
                web.get("/api/now", self._now),
                web.get("/api/health", self._health),
                *(web.get(path, partial(self._nightscout, reply)) for path, reply in nightscout_api.ROUTES.items()),
            ],
            Role.VIEWER: [
                web.get("/page/state", self._state),
                web.get("/page/day", self._day),
                web.get("/page/fortnight", self._fortnight),
            ],
            Role.WEARER: [web.post(f"/page/{name}", partial(self._change, name)) for name in CHANGES],
        }
        needed = {route.handler: role for role, group in routes.items() for route in group}

        @web.middleware
        async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._guard.check_site(request)
            self._guard.require(request, needed.get(request.match_info.handler, Role.FOLLOWER))
            try:
                return await handler(request)
            except InputError as error:
                raise web.HTTPBadRequest(text=str(error)) from error

        application = web.Application(middlewares=[_finished, guarded], client_max_size=MAX_BODY_BYTES)
        application.add_routes(route for group in routes.values() for route in group)
        return application

    async def _page(self, request: web.Request) -> web.Response:
        role = self._guard.role_of(request)
        status = self._replies.status
        # The look is set here, since a script would set it only after a white page had lit up the bedroom.
        classes = ["night" if status and status.night else "", "" if role is Role.WEARER else "read-only"]
        name = "index.html" if role >= Role.VIEWER else "private.html"
        text = self._files[name].replace('<html class=""', f'<html class="{" ".join(classes).strip()}"')
        if role < Role.VIEWER:
            return web.Response(status=401, text=text, content_type="text/html", headers=CHALLENGE)
        return web.Response(text=text, content_type="text/html")

    async def _asset(self, name: str, request: web.Request) -> web.Response:
        return web.Response(text=self._files[name], content_type=ASSET_TYPES[Path(name).suffix])

    async def _now(self, request: web.Request) -> web.Response:
        line = self._replies.current().line
        if line is None:
            raise web.HTTPServiceUnavailable(text="There is no reading yet.", headers={"Retry-After": "1"})
        return web.json_response(text=line.to_json())

    async def _health(self, request: web.Request) -> web.Response:
        report = health(self._replies.status)
        return web.json_response(report, status=200 if report["ok"] else 503)

    async def _nightscout(self, reply: nightscout_api.Reply, request: web.Request) -> web.Response:
        query = {**request.query, **request.match_info}
        text = await self._replies.in_turn(request.path_qs, lambda status: reply(status, query))
        return web.json_response(text=text)

    async def _state(self, request: web.Request) -> web.Response:
        unit = self._unit(request)
        return web.json_response(text=self._replies.at_once(("state", unit), partial(page_state, unit=unit)))

    async def _day(self, request: web.Request) -> web.Response:
        unit = self._unit(request)
        return web.json_response(text=self._replies.at_once(("day", unit), partial(day_view, unit=unit)))

    async def _fortnight(self, request: web.Request) -> web.Response:
        return web.json_response(text=self._replies.fortnight(self._unit(request)))

    async def _change(self, name: str, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which no form on another site can send
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        change = REQUESTS[name](**keywords_for(REQUESTS[name], _json_object(await request.read()), name))
        self._guard.count_change(name)
        with self._connections.keeping(request.transport):
            async with self._changing:
                return web.Response(text=await asyncio.to_thread(self._control, change))

    def _unit(self, request: web.Request) -> Unit:
        asked = request.query.get("unit")
        return next((unit for unit in UNIT_LABELS if unit == asked), self._replies.current().unit)


@web.middleware
async def _finished(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Every answer, a refusal too, has the privacy headers and ends its connection."""
    try:
        response = await handler(request)
    except web.HTTPException as refusal:
        refusal.headers.update(HEADERS)
        refusal.force_close()
        raise
    response.headers.update(HEADERS)
    response.force_close()
    return response


def _json_object(body: bytes) -> dict[str, object]:
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError("Send one JSON object.") from error
    if not isinstance(fields, dict):
        raise InputError("Send one JSON object.")
    return fields
