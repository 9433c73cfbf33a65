"""Tells systemd that the loop is turning. Without systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress


class Watchdog:
    def __init__(self) -> None:
        # Taken out of the environment, so that an alarm's command cannot speak for the receiver.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = int(limit_us) / 4e6 if limit_us.isdecimal() else 10.0
        self._fed_at = -self._every_s

    def tell(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def feed(self) -> None:
        if time.monotonic() - self._fed_at >= self._every_s:
            self._fed_at = time.monotonic()
            self.tell("WATCHDOG=1")
