"""Serves a simulated service to this machine alone."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from firmware_bridge.errors import InputError

HOST = "127.0.0.1"


@web.middleware
async def _refuse_foreign_host(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A recording is health data, and any web page can make a browser ask for it."""
    if request.url.host not in (HOST, "localhost"):
        raise web.HTTPForbidden
    return await handler(request)


@asynccontextmanager
async def serve_on_loopback(routes: Iterable[web.RouteDef], port: int = 0) -> AsyncIterator[str]:
    """Gives the address. Port 0 takes any that is free."""
    application = web.Application(middlewares=[_refuse_foreign_host])
    application.add_routes(routes)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, HOST, port).start()
        except OSError as error:
            raise InputError(f"port {port} is in use or not allowed. Choose another with --port.") from error
        yield f"http://{HOST}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
