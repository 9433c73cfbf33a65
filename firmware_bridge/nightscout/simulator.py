"""A read-only Nightscout-style service."""

from collections.abc import Callable, Sequence

from aiohttp import web

from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.nightscout import server_api

DEVICE = "edgepred simulator"
STATUS = {"status": "ok", "name": DEVICE, "version": "15.0.0", "settings": {"units": "mg/dl"}}


class SimulatedNightscout:
    """Serves the events that have happened by each request."""

    def __init__(self, so_far: Callable[[], Sequence[Event]]) -> None:
        self._so_far = so_far

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/{route:.*}", self._answer)]

    async def _answer(self, request: web.Request) -> web.Response:
        route = request.path.removeprefix("/api/v1").removesuffix(".json")
        try:
            if route in ("/entries/sgv", "/entries", "/sgv"):
                readings = [event for event in self._so_far() if isinstance(event, Reading)]
                return web.json_response(server_api.entries(readings, request.query, DEVICE))
            if route == "/treatments":
                treatments = [event for event in self._so_far() if isinstance(event, Treatment)]
                return web.json_response(server_api.treatments(treatments, request.query, DEVICE))
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from error
        if route == "/status":
            return web.json_response(STATUS)
        raise web.HTTPNotFound
