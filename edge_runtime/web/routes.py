"""Answers one request."""

import asyncio
import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import web

from edge_runtime.control import REQUESTS, Control
from edge_runtime.status import ReceiverStatus
from edge_runtime.web import nightscout_api as followers
from edge_runtime.web.access import HEADERS, Guard
from edge_runtime.web.page_data import page_state
from firmware_bridge.errors import InputError
from firmware_bridge.units import UNIT_LABELS

MAX_BODY_BYTES = 1024
HUNG_S = 10.0  # a working receiver makes a view every second
BUSIEST = 0.25  # the share of time that may go on building replies

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_CHANGES: dict[str, dict[str, type]] = {  # a method of Control, and its arguments
    "snooze": {"alarm": str, "minutes": float},
    "log": {"carbs_g": float, "bolus_u": float, "minutes_ago": float},
    "undo": {"id": str},
}


class Routes:
    def __init__(self, guard: Guard, control: Control) -> None:
        self.view: ReceiverStatus | None = None  # replaced whole by the receiver's thread
        self._guard, self._control = guard, control
        folder = Path(__file__).with_name("static")
        self._files = {
            "/" if path.suffix == ".html" else f"/page/{path.name}": (path.read_bytes(), _TYPES[path.suffix])
            for path in folder.iterdir()
            if path.suffix in _TYPES
        }
        self._building = asyncio.Lock()
        self._rested_at = 0.0
        self._changing = asyncio.Lock()

    async def answer(self, request: web.BaseRequest) -> web.Response:
        try:
            response = await self._route(request)
        except InputError as error:
            response = web.Response(status=400, text=str(error))
        except web.HTTPException as refusal:
            response = web.Response(status=refusal.status, text=refusal.text, headers=_but_type(refusal))
        response.headers.update(HEADERS)
        response.force_close()
        return response

    async def _route(self, request: web.BaseRequest) -> web.Response:
        path = request.path
        self._guard.check_site(request)
        if path == "/" or path not in self._files:  # the scripts and styles are the same for everyone
            self._guard.check_token(request, wearer_only=path == "/" or path.startswith("/page/"))
        if path.startswith("/page/") and (change := path.removeprefix("/page/")) in _CHANGES:
            return await self._change(request, change)
        if request.method not in ("GET", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ["GET", "HEAD"])
        if path in self._files:
            body, kind = self._files[path]
            return web.Response(body=body, content_type=kind, charset="utf-8")
        if path == "/api/now":
            if not (line := self._current().line):
                raise web.HTTPServiceUnavailable(text="There is no reading yet.", headers={"Retry-After": "1"})
            return web.json_response(text=line.to_json())
        if path == "/page/state":
            unit = next((unit for unit in UNIT_LABELS if unit == request.query.get("unit")), None)
            return await self._built(lambda view: page_state(view, unit or view.unit))
        if path in followers.ROUTES:
            return await self._built(lambda view: followers.ROUTES[path](view, request.query))
        raise web.HTTPNotFound

    def _current(self) -> ReceiverStatus:
        if self.view is None:
            raise web.HTTPServiceUnavailable(text="The receiver is starting.", headers={"Retry-After": "1"})
        if self.view.lag_s > HUNG_S:
            raise web.HTTPServiceUnavailable(text="The receiver has stopped working.")
        return self.view

    async def _built(self, build: Callable[[ReceiverStatus], object]) -> web.Response:
        """This thread shares the interpreter with the alarms, so it rests in proportion to its work."""
        async with self._building:
            await asyncio.sleep(self._rested_at - time.monotonic())
            began = time.thread_time()
            response = web.json_response(build(self._current()))
            self._rested_at = time.monotonic() + (time.thread_time() - began) * (1 / BUSIEST - 1)
        return response

    async def _change(self, request: web.BaseRequest, name: str) -> web.Response:
        if request.method != "POST":
            raise web.HTTPMethodNotAllowed(request.method, ["POST"])
        self._guard.check_change(request)
        if request.content_length is None:
            raise web.HTTPLengthRequired
        if request.content_length > MAX_BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY_BYTES, request.content_length)
        arguments = _arguments(await request.read(), _CHANGES[name])
        async with self._changing:
            return web.Response(text=await asyncio.to_thread(self._control, REQUESTS[name](**arguments)))


def _but_type(refusal: web.HTTPException) -> dict[str, str]:
    return {name: value for name, value in refusal.headers.items() if name != "Content-Type"}


def _arguments(body: bytes, types: dict[str, type]) -> dict[str, Any]:
    fields = None
    with suppress(ValueError, RecursionError):
        fields = json.loads(body, parse_int=float)
    if not isinstance(fields, dict):
        raise InputError("Send one JSON object.")
    for name, value in fields.items():
        if type(value) is not types.get(name) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"Cannot use the field {name!a}. Known fields: {', '.join(types)}.")
        if isinstance(value, str) and not value.isprintable():
            raise InputError(f"The field {name} must be plain text.")
    return fields
