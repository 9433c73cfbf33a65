"""Passing warnings: each told once in a while, as plain text, and never in a flood."""

import threading
import time
from collections import deque
from collections.abc import Callable

from firmware_bridge.text import printable

REPEAT_AFTER_S = 600
MOST_IN_THAT_TIME = 100
LONGEST = 600


class Messages:
    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._told: dict[str, float] = {}
        self._latest: deque[str] = deque(maxlen=3)
        self._lock = threading.Lock()

    @property
    def latest(self) -> tuple[str, ...]:
        with self._lock:
            return tuple(
                text for text in self._latest if time.monotonic() - self._told.get(text, -1e9) < REPEAT_AFTER_S
            )

    def report(self, text: str) -> None:
        """From any thread."""
        text, now = plain(text), time.monotonic()
        with self._lock:
            self._told = {told: at for told, at in self._told.items() if now - at < REPEAT_AFTER_S}
            if text in self._told or len(self._told) >= MOST_IN_THAT_TIME:
                return
            self._told[text] = now
            self._latest.append(text)
        self._write(text)

    def announce(self, text: str) -> None:
        """For a change of state, which the view shows by itself."""
        self._write(plain(text))


def plain(text: str) -> str:
    """A device's or a server's words must not steer the terminal."""
    return printable(" ".join(text[:LONGEST].split()))
