"""Lets connections in at a bounded rate and number, so that a flood costs the receiver little.

A flood does not lock the wearer out either, even from the wearer's own address. A connection is let in only once its
request has begun to arrive, and is then answered before newer ones can crowd it out.
"""

import asyncio
import logging
import socket
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

MAX_CONNECTIONS = 64
MAX_CONNECTIONS_PER_S = 500
MAX_CONNECTION_S = 15.0
MAX_WAITING = 1024  # in the kernel, where they cost the receiver nothing
AFTER_FAILURE_S = 0.1

log = logging.getLogger(__name__)


class Connections:
    """Each carries one request, so the limits on them are the limits on requests too."""

    def __init__(self) -> None:
        self._callers: dict[asyncio.Transport, str] = {}  # oldest first
        self._kept: set[asyncio.Transport | None] = set()

    async def accept_forever(self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> NoReturn:
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        listener.listen(MAX_WAITING)
        if hasattr(socket, "TCP_DEFER_ACCEPT"):  # Linux has it
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, int(MAX_CONNECTION_S))
        try:
            while True:
                await asyncio.sleep(1 / MAX_CONNECTIONS_PER_S)
                try:
                    connection, (caller, *_) = await loop.sock_accept(listener)
                    transport, _ = await loop.connect_accepted_socket(protocol, connection)
                except OSError as error:  # the caller hung up first, or descriptors ran out
                    log.debug("a connection was not accepted: %r", error)
                    await asyncio.sleep(AFTER_FAILURE_S)
                    continue
                loop.call_later(MAX_CONNECTION_S, _drop, transport)
                self._make_room()
                self._callers[transport] = caller
        finally:
            for transport in self._callers:
                _drop(transport)

    @contextmanager
    def keeping(self, transport: asyncio.Transport | None) -> Iterator[None]:
        """For a request that must wait for the receiver: no flood closes its connection meanwhile."""
        self._kept.add(transport)
        try:
            yield
        finally:
            self._kept.discard(transport)

    def _make_room(self) -> None:
        """Refusing the newcomer would let unfinished requests lock everyone out."""
        self._callers = {each: caller for each, caller in self._callers.items() if not each.is_closing()}
        droppable = {each: caller for each, caller in self._callers.items() if each not in self._kept}
        if len(droppable) >= MAX_CONNECTIONS:
            busiest = Counter(droppable.values()).most_common(1)[0][0]
            _drop(next(each for each, caller in droppable.items() if caller == busiest))


def _drop(transport: asyncio.Transport) -> None:
    if not transport.is_closing() or transport.get_write_buffer_size():
        transport.abort()
