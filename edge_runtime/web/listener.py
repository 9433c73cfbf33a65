"""Lets connections in at a bounded rate and number, so that a flood costs the receiver little."""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable
from typing import NoReturn

MAX_CONNECTIONS = 64
MAX_CONNECTIONS_PER_S = 250
MAX_CONNECTION_S = 15.0


async def accept_forever(listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> NoReturn:
    """Each connection carries one request, so these limits are the limits on requests too."""
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    peers: dict[asyncio.Transport, str] = {}  # oldest first
    try:
        while True:
            await asyncio.sleep(1 / MAX_CONNECTIONS_PER_S)
            try:
                connection, (peer, *_) = await loop.sock_accept(listener)
                transport, _ = await loop.connect_accepted_socket(protocol, connection)
            except OSError:  # the caller hung up first, or descriptors ran out
                await asyncio.sleep(0.1)
                continue
            loop.call_later(MAX_CONNECTION_S, _drop, transport)
            peers = {held: name for held, name in peers.items() if not held.is_closing()} | {transport: peer}
            if len(peers) > MAX_CONNECTIONS:
                # Refusing the newcomer would let idle connections lock the wearer out.
                greediest = Counter(peers.values()).most_common(1)[0][0]
                _drop(next(held for held, name in peers.items() if name == greediest))
    finally:
        for held in peers:
            _drop(held)


def _drop(transport: asyncio.Transport) -> None:
    if not transport.is_closing() or transport.get_write_buffer_size():
        transport.abort()
