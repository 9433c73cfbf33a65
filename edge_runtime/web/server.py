"""The web server, on a thread of its own so that no request stands between a reading and its alarm."""

import asyncio
import logging
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from aiohttp import web
from aiohttp.http import HttpProcessingError

from edge_runtime.status import Control, ReceiverStatus
from edge_runtime.web.access import Guard
from edge_runtime.web.address import Address, is_loopback
from edge_runtime.web.listener import accept_forever
from edge_runtime.web.routes import Routes
from edge_runtime.web.tokens import Tokens, print_links, stored_tokens
from firmware_bridge.errors import InputError

_log = logging.getLogger(__name__)
# A caller's malformed request is not the user's problem, and quoting it could put a token in a log.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError)))


class WebPage:
    def __init__(self, address: str, state: Path | None, control: Control) -> None:
        self._listener = Address.parse(address).listen()
        bound = Address(*self._listener.getsockname()[:2])
        self.url = bound.urls()[0]
        tokens = None if is_loopback(bound.host) else _tokens(bound, state)
        if tokens is None:
            print_links(bound, None, sys.stderr)
        self._routes = Routes(Guard(tokens), control)
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2)

    def show(self, view: ReceiverStatus) -> None:
        self._routes.view = view

    def _run(self) -> None:
        with self._listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = web.Server(
            self._routes.answer,
            logger=_log,
            access_log=None,
            handler_cancellation=True,
            auto_decompress=False,
            lingering_time=1,
        )
        accepting = asyncio.create_task(accept_forever(self._listener, server))
        await self._stop.wait()
        accepting.cancel()
        with suppress(asyncio.CancelledError):
            await accepting


def _tokens(address: Address, state: Path | None) -> Tokens:
    """A lasting token is shown on a terminal only, never to a log. One for this run alone has no other way out."""
    if state is not None:
        try:
            tokens = stored_tokens(state)
        except (InputError, OSError) as error:  # a full or damaged disk must not stop the alarms
            print(f"The page's old link does not work in this run: {error}", file=sys.stderr)
        else:
            if sys.stderr.isatty():
                print_links(address, tokens, sys.stderr)
            else:
                print(f"For the page's link, run: edgepred page --state {state} --web {address}", file=sys.stderr)
            return tokens
    tokens = Tokens()
    print_links(address, tokens, sys.stderr)
    return tokens
