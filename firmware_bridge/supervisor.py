"""Keeps any live source connected: deadlines, back-off and asking again for what was missed."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass
from typing import Literal

from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.events import Event
from firmware_bridge.source import Now, Source


@dataclass(frozen=True, slots=True)
class Link:
    state: Literal["connecting", "connected", "retrying", "ended"]
    detail: str = ""  # why it is down, and what to do


@dataclass(frozen=True, slots=True)
class Patience:
    """All in seconds."""

    batch: float = 120  # a source speaks at least once a minute, so a longer wait is a hung call
    clean_up: float = 5
    first_retry: float = 1
    quick_retry: float = 8  # the longest pause while a drop may still be a short one
    short_drop: float = 300
    slow_retry: float = 30


@dataclass(frozen=True, slots=True)
class Batch:
    events: list[Event]
    catching_up: bool  # the first of its connection


class Supervisor:
    def __init__(
        self,
        source: Source,
        since: Callable[[], float],
        now: Now,
        on_link: Callable[[Link], None],
        patience: Patience | None = None,
    ) -> None:
        self._source, self._since, self._now, self._on_link = source, since, now, on_link
        self._patience = patience or Patience()
        self._deadline: asyncio.Timeout | None = None
        self._start_over = False

    def reconnect(self) -> None:
        """Ends this connection, so that the source dates and sends its records anew."""
        self._start_over = True
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(0)

    async def batches(self) -> AsyncGenerator[Batch, None]:
        """Never ends, and raises nothing that the source does."""
        pause, last_worked = self._patience.first_retry, time.monotonic()
        while True:
            try:
                async with aclosing(self._connect()) as connection:
                    async for batch in connection:
                        pause, last_worked = self._patience.first_retry, time.monotonic()
                        if batch.catching_up:
                            self._on_link(Link("connected"))
                        yield batch
            except LinkError as error:
                self._on_link(Link("retrying", str(error)))
                slow = error.needs_user or time.monotonic() - last_worked > self._patience.short_drop
                await asyncio.sleep(self._patience.slow_retry if slow else pause)
                pause = min(2 * pause, self._patience.quick_retry)

    async def _connect(self) -> AsyncGenerator[Batch, None]:
        # The source runs in a task of its own, so that a call which never returns can be left behind.
        queue: asyncio.Queue[Batch | LinkError] = asyncio.Queue(maxsize=1)
        self._start_over = False
        connection = asyncio.create_task(self._pump(queue))
        try:
            while not self._start_over:
                try:
                    async with asyncio.timeout(self._patience.batch) as self._deadline:
                        item = await queue.get()
                except TimeoutError:
                    item = LinkError(f"{self._source.name} has stopped answering.")
                finally:
                    self._deadline = None
                if self._start_over:
                    return
                if isinstance(item, LinkError):
                    raise item
                yield item
        finally:
            connection.cancel()
            await asyncio.wait([connection], timeout=self._patience.clean_up)
            connection.cancel()

    async def _pump(self, queue: asyncio.Queue[Batch | LinkError]) -> None:
        failure = LinkError(f"{self._source.name} closed the connection.")
        try:
            async with aclosing(self._source.batches(self._since(), self._now)) as batches:
                catching_up = True
                async for events in batches:
                    await queue.put(Batch(events, catching_up))
                    catching_up = False
        except LinkError as error:
            failure = error
        except InputError as error:
            failure = LinkError(str(error), needs_user=True)
        except Exception as error:  # whatever a driver throws, the night's alarms must go on
            failure = LinkError(f"{self._source.name} failed: {type(error).__name__}: {error}")
        await queue.put(failure)
