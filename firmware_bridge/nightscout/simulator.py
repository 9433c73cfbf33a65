"""A read-only Nightscout-style service on loopback."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from aiohttp import web

from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.nightscout import server_api

HOST = "127.0.0.1"
DEVICE = "edgepred simulator"
STATUS = {"status": "ok", "name": DEVICE, "version": "15.0.0", "settings": {"units": "mg/dl"}}


@asynccontextmanager
async def serve(so_far: Callable[[], Sequence[Event]], port: int = 0) -> AsyncIterator[str]:
    """Serves the events that have happened by each request, and gives the source that reads them."""

    async def answer(request: web.Request) -> web.Response:
        if request.url.host not in (HOST, "localhost"):  # a recording is health data, and any web page can ask
            raise web.HTTPForbidden
        route = request.path.removeprefix("/api/v1").removesuffix(".json")
        try:
            if route in ("/entries/sgv", "/entries", "/sgv"):
                readings = [event for event in so_far() if isinstance(event, Reading)]
                return web.json_response(server_api.entries(readings, request.query, DEVICE))
            if route == "/treatments":
                treatments = [event for event in so_far() if isinstance(event, Treatment)]
                return web.json_response(server_api.treatments(treatments, request.query, DEVICE))
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if route == "/status":
            return web.json_response(STATUS)
        raise web.HTTPNotFound

    application = web.Application()
    application.router.add_get("/{route:.*}", answer)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, HOST, port).start()
        except OSError:
            raise InputError(f"port {port} is in use or not allowed. Choose another with --port.") from None
        yield f"http://{HOST}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
