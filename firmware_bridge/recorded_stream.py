"""A replay's or the demo's news, by the recording's own times."""

import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from datetime import datetime, timedelta

from firmware_bridge.events import Event, Notice, Reading
from firmware_bridge.live.clock import Clock
from firmware_bridge.live.news import Arrival, News, Stream
from firmware_bridge.live.recent_events import RecentEvents
from firmware_bridge.replay import Playback
from firmware_bridge.source import Link


class RecordedStream(Stream):
    """Between events, the recording's present runs on at the playback's speed."""

    source: Playback
    boot = "recording"

    def __init__(self, source: Playback, recent: RecentEvents, clock: Clock) -> None:
        self.source = source
        self.recent = recent
        self.link = Link("connected")
        self._clock = clock
        self._last: Event = recent.readings()[-1] if recent.newest is not None else Event(clock.now())
        self._last_at: float | None = None

    async def batches(self, spacing_s: Callable[[], float]) -> AsyncGenerator[News, None]:
        """One event a batch, so that the present is always that of the event in hand."""
        had_reading = False
        async with aclosing(self.source.batches(self.recent.newest, self._clock.now)) as batches:
            async for batch in batches:
                for event in batch:
                    had_reading |= isinstance(event, Reading)
                    if not had_reading and self.recent.knows(event):
                        continue  # it came after the last stored reading, and was stored too
                    if not isinstance(event, Notice):
                        self.recent.remember(event)
                        self._last = event
                        self._last_at = None
                    yield News([Arrival(event)])
                self._last_at = time.monotonic() if had_reading else None
        self.link = Link("ended")
        self._last_at = None
        if not had_reading:
            yield News([Arrival(Notice(self.now(), f"{self.source.name} has nothing after the last stored reading."))])

    def now(self) -> datetime:
        return self._last.time + timedelta(seconds=self._run_on_s())

    def steady(self) -> float:
        return self._last.instant + self._run_on_s()

    def age_s(self) -> float | None:
        return None if self.recent.newest is None else max(0.0, self.steady() - self.recent.newest)

    def is_waiting(self) -> bool:
        return self._last_at is None

    def _run_on_s(self) -> float:
        """Never past the next event, however late a busy machine plays it."""
        if self._last_at is None:
            return 0.0
        until_next_s = max(0.0, self.source.next_instant - self._last.instant)
        return min((time.monotonic() - self._last_at) * self.source.speed, until_next_s)
