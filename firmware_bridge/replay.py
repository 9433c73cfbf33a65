"""Plays a recording or the demo at a chosen speed, by its own times."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Notice, Reading, Treatment
from firmware_bridge.source import Now, Source, SourceOrigin, SourceSpec

BATCH_EVENTS = 256  # at full speed, the rest of the program gets a turn this often


class Playback(Source):
    """`events` are in order, and a `speed` of 0 is as fast as possible."""

    def __init__(self, events: Sequence[Event], speed: float, warnings: Sequence[str] = ()) -> None:
        self._events = events
        self.speed = speed
        self._warnings = warnings
        self.next_instant = -math.inf  # of the first event that is not yet played

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        if self._warnings:
            yield [Notice(now(), text) for text in self._warnings]
        began = time.monotonic()
        first_instant = None
        batch: list[Event] = []
        for event in named(self._events):
            if since is not None and event.instant <= since:
                continue
            batch.append(event)
            if isinstance(event, Reading) and (self.speed or len(batch) >= BATCH_EVENTS):
                if first_instant is None:
                    first_instant = event.instant
                due = began + (event.instant - first_instant) / self.speed if self.speed else began
                self.next_instant = batch[0].instant
                await asyncio.sleep(max(0.0, due - time.monotonic()))
                yield batch
                batch = []
        if batch:
            yield batch


class DemoSource(Playback):
    usage = "demo"
    help = "One day of a simulated person."
    name = "demo"
    origin: SourceOrigin = "demo"

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        if spec.target:
            raise InputError("the source demo takes nothing after it. To play a file, use replay:FILE.")
        return cls(list(simulated_person()), spec.speed)


class ReplaySource(Playback):
    usage = "replay:FILE"
    help = "A recording or a device's export, played by its own times."
    origin: SourceOrigin = "replay"

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        """Reads the file now, so that a bad one is refused before anything is stored."""
        from firmware_bridge.files.read import read_recording

        if not spec.target:
            raise InputError("the source replay needs a file, as in replay:export.csv.")
        path = Path(spec.target).expanduser()  # a shell leaves ~ alone after the colon
        recording = read_recording([path], spec.read_options)
        source = cls(recording.events, spec.speed, recording.warnings)
        source.name = f"replay:{path.name}"
        source.unit = recording.unit
        return source


def named(events: Iterable[Event]) -> Iterator[Event]:
    """Gives each treatment an id, so that one after the last reading is not stored again by the next replay."""
    instant = None
    position = 0  # among the treatments of one instant
    for event in events:
        if isinstance(event, Treatment) and not event.id:
            position = position + 1 if event.instant == instant else 0
            instant = event.instant
            event = replace(event, id=f"replay:{event.kind}:{event.instant:.0f}:{position}")
        yield event


class RealTimePlayer:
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
