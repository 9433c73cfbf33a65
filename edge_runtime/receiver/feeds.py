"""The two ways in which events and time reach the receiver: live by the clocks, or recorded by their own times."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from datetime import datetime, timedelta
from typing import Protocol

from edge_runtime.receiver.treatment_log import is_logged
from firmware_bridge.events import ClockSet, Event, Notice, Reading
from firmware_bridge.intake import Admitted, Intake
from firmware_bridge.live.clock import Clock
from firmware_bridge.live.recent_events import Recent
from firmware_bridge.live.supervisor import Link, Patience, Supervisor
from firmware_bridge.source import Source

FIRST_ANSWER_S = 45  # how long the first connection may take before silence counts
EVENTS_PER_TURN = 32  # a long batch lets the rest of the loop run this often


class Feed(Protocol):
    source: Source
    link: Link
    epoch: str  # names the zero of `steady`

    @property
    def settled(self) -> bool:
        """False while news may be on its way in, when it is too soon to call anything stale."""

    def now(self) -> datetime: ...

    def steady(self) -> float: ...

    def age_s(self) -> float | None:
        """Of the newest reading. None if there is none, or no clock can vouch for it."""

    def check_clock(self) -> list[str]:
        """To be called every second. Gives standing notices."""

    def events(self) -> AsyncGenerator[Admitted, None]: ...


class LiveFeed:
    def __init__(
        self, source: Source, recent: Recent, clock: Clock, rebooted: bool = False, patience: Patience | None = None
    ) -> None:
        self.source, self.link, self.epoch = source, Link("connecting"), clock.boot()
        self.now, self.steady = clock.now, clock.steady
        self._recent, self._clock = recent, clock
        self._intake = Intake(recent, getattr(source, "duplicates_may_differ", False))
        self._supervisor = Supervisor(source, lambda: self._intake.since(self.now()), self.now, self._linked, patience)
        self._started, self._taking = self.steady(), False
        self._measured_at: float | None = None  # by the steady clock, once a reading has come in this run
        self._doubted = rebooted  # a board with no battery may have woken at the very time that it stopped
        self._found_behind = self._intake.clock_is_behind(self.now())  # and still is, once it has passed that reading

    @property
    def settled(self) -> bool:
        return not self._taking and (self.link.state != "connecting" or self.steady() - self._started > FIRST_ANSWER_S)

    def age_s(self) -> float | None:
        if self._measured_at is not None:
            return self.steady() - self._measured_at
        newest = self._recent.newest
        if newest is None or self._doubted or self._found_behind or self._intake.source_is_ahead:
            return None
        return max(self.now().timestamp() - newest, self.steady() - self._started)

    def check_clock(self) -> list[str]:
        self._noticed_jump()
        if self._intake.source_is_ahead:
            return ["Clock not set: readings are dated in the future. Set this computer's clock, or the source's."]
        if self._found_behind:
            return ["Clock not set: this computer's time was found to be before that of the newest reading."]
        if correction_s := self._clock.correction_s:
            return [f"Clock not set: this computer is {correction_s / 60:.0f} min behind. The source's time is used."]
        return []

    async def events(self) -> AsyncGenerator[Admitted, None]:
        self.source.set_known_treatments([known for known in self._recent.treatments() if not is_logged(known)])
        async with aclosing(self._supervisor.batches()) as batches:
            async for batch in batches:
                if self._noticed_jump():
                    continue  # it may be dated by either clock, and the next connection brings it again
                self._taking = True
                self._doubted &= not any(isinstance(event, Reading) for event in batch.events)
                for count, admitted in enumerate(self._intake.admit(batch.events, self.now(), batch.catching_up), 1):
                    self._note(admitted.event)
                    yield admitted
                    if count % EVENTS_PER_TURN == 0:
                        await asyncio.sleep(0)
                self._taking = False
                if lead_s := self._intake.source_lead_s:
                    self._clock.correction_s += lead_s
                    self._start_over(0)

    def _note(self, event: Event) -> None:
        newest = self._recent.newest
        is_newest = isinstance(event, Reading) and (newest is None or event.instant > newest)
        if is_newest and not self._intake.source_is_ahead:
            self._measured_at = self.steady() - max(0.0, self.now().timestamp() - event.instant)
            self._found_behind = False
        elif isinstance(event, ClockSet):
            self._found_behind = False

    def _linked(self, link: Link) -> None:
        self.link = link

    def _noticed_jump(self) -> bool:
        if step_s := self._clock.jump():
            self._start_over(step_s)
        return bool(step_s)

    def _start_over(self, step_s: float) -> None:
        self._intake.clock_jumped(step_s)
        self._supervisor.reconnect()
        self._doubted, self._found_behind = False, self._intake.clock_is_behind(self.now())


class RecordedFeed:
    """Between events, the recording's present runs on at `speed`."""

    epoch = "recording"

    def __init__(self, source: Source, recent: Recent, clock: Clock, speed: float) -> None:
        self.source, self.link, self.settled = source, Link("connected"), False
        self._recent, self._clock, self._speed = recent, clock, speed
        self._last: Event = recent.readings()[-1] if recent.newest is not None else Event(clock.now())
        self._last_at = time.monotonic()

    def now(self) -> datetime:
        return self._last.time + timedelta(seconds=self._run_on_s())

    def steady(self) -> float:
        return self._last.instant + self._run_on_s()

    def age_s(self) -> float | None:
        return None if self._recent.newest is None else max(0.0, self.steady() - self._recent.newest)

    def check_clock(self) -> list[str]:
        return []

    async def events(self) -> AsyncGenerator[Admitted, None]:
        no_reading_yet = True
        async with aclosing(self.source.batches(self._recent.newest, self._clock.now)) as batches:
            async for batch in batches:
                for event in batch:
                    if no_reading_yet and not isinstance(event, Reading) and self._recent.knows(event):
                        continue  # it came after the last stored reading, and was stored too
                    if not isinstance(event, Notice):
                        self._last, self._last_at, self.settled = event, time.monotonic(), bool(self._speed)
                    no_reading_yet &= not isinstance(event, Reading)
                    yield Admitted(event)
        self.link = Link("ended")
        if no_reading_yet:
            yield Admitted(Notice(self.now(), f"{self.source.name} has nothing after the last stored reading."))

    def _run_on_s(self) -> float:
        return min((time.monotonic() - self._last_at) * self._speed, 1e7)
