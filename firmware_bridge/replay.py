"""Plays a recording or the demo at a chosen speed, by its own times."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from firmware_bridge.events import Event, Notice, Reading, Treatment
from firmware_bridge.source import Now, Origin
from firmware_bridge.units import Unit

BATCH_EVENTS = 256  # at full speed; a batch is stored in one transaction


@dataclass(frozen=True)
class Playback:
    name: str
    origin: Origin
    events: Callable[[], Iterable[Event]]  # in order
    speed: float = 1.0  # 0 is as fast as possible
    unit: Unit = "mgdl"
    warnings: tuple[str, ...] = ()

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        if self.warnings:
            yield [Notice(now(), text) for text in self.warnings]
        began, first = time.monotonic(), None
        batch: list[Event] = []
        for event in named(self.events()):
            if since is not None and event.instant <= since:
                continue
            batch.append(event)
            if isinstance(event, Reading) and (self.speed or len(batch) >= BATCH_EVENTS):
                first = event.instant if first is None else first
                due = began + (event.instant - first) / self.speed if self.speed else began
                await asyncio.sleep(max(0.0, due - time.monotonic()))
                yield batch
                batch = []
        if batch:
            yield batch


def named(events: Iterable[Event]) -> Iterator[Event]:
    """Gives each treatment an id, so that one after the last reading is not stored again by the next replay."""
    instant, position = None, 0
    for event in events:
        if isinstance(event, Treatment) and not event.id:
            instant, position = event.instant, position + 1 if event.instant == instant else 0
            event = replace(event, id=f"replay:{event.kind}:{event.instant:.0f}:{position}")
        yield event


class Performance:
    """Moves events to the present: their first `past_s` seconds have just happened, and the rest come in real time."""

    def __init__(self, events: Iterable[Event], past_s: float) -> None:
        self._coming = iter(events)
        self._next = next(self._coming, None)
        self._shift_s = math.floor(time.time() - past_s - self._next.instant) if self._next else 0
        self._happened: list[Event] = []

    def so_far(self) -> list[Event]:
        while self._next and (instant := self._next.instant + self._shift_s) <= time.time():
            self._happened.append(replace(self._next, time=datetime.fromtimestamp(instant, UTC), clock_shift_s=0.0))
            self._next = next(self._coming, None)
        return self._happened
