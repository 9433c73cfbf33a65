"""The one interface of sensors, services, replays and the demo."""

from collections.abc import AsyncGenerator, Callable
from datetime import datetime
from typing import Literal, Protocol

from firmware_bridge.events import Event

Origin = Literal["live", "replay", "demo"]
Now = Callable[[], datetime]  # the receiver's present, with an offset


class Source(Protocol):
    @property
    def name(self) -> str:
        """What to call it in a message. Never holds a secret."""

    @property
    def origin(self) -> Origin: ...

    def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        """One connection: first all that it holds after the instant `since`, in one batch, then news as it comes.

        A live source knows nothing of retries, repeats or staleness, which are the supervisor's work. It raises
        `LinkError` when the connection fails, yields at least once a minute (an empty batch says "reachable,
        nothing new"), and dates by `now` whatever it knows only by age. A replay or the demo just ends.
        """
