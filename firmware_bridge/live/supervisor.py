"""Keeps any live source connected: deadlines, back-off and asking again for what was missed."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass

from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.events import Event
from firmware_bridge.source import Link, Now, Source

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RetryPolicy:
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


Inbox = asyncio.Queue[Batch | LinkError | None]


class Supervisor:
    def __init__(
        self,
        source: Source,
        since: Callable[[], float],
        now: Now,
        on_link: Callable[[Link], None],
        retries: RetryPolicy,
    ) -> None:
        self._source = source
        self._since = since
        self._now = now
        self._on_link = on_link
        self._retries = retries
        self._inbox: Inbox = asyncio.Queue(maxsize=1)

    def reconnect(self) -> None:
        """Ends this connection and drops its unread batch, so that the source dates and sends its records anew."""
        if self._inbox.full():
            self._inbox.get_nowait()
        self._inbox.put_nowait(None)

    async def batches(self) -> AsyncGenerator[Batch, None]:
        """Never ends, and raises nothing that the source does."""
        pause = self._retries.first_retry
        last_worked = time.monotonic()
        while True:
            try:
                async with aclosing(self._connect()) as connection:
                    async for batch in connection:
                        pause = self._retries.first_retry
                        last_worked = time.monotonic()
                        if batch.catching_up:
                            self._on_link(Link("connected"))
                        yield batch
            except LinkError as error:
                self._on_link(Link("retrying", str(error)))
                slow = error.needs_user or time.monotonic() - last_worked > self._retries.short_drop
                await asyncio.sleep(max(self._retries.slow_retry if slow else pause, error.retry_after_s))
                pause = min(2 * pause, self._retries.quick_retry)

    async def _connect(self) -> AsyncGenerator[Batch, None]:
        # The source runs in a task of its own, so that a call which never returns can be left behind.
        self._inbox = asyncio.Queue(maxsize=1)
        connection = asyncio.create_task(self._pump(self._inbox))
        try:
            while True:
                async with asyncio.timeout(self._retries.batch):
                    item = await self._inbox.get()
                if item is None:
                    return
                if isinstance(item, LinkError):
                    raise item
                yield item
        except TimeoutError:
            raise LinkError(f"{self._source.name} has stopped answering.") from None
        finally:
            connection.cancel()
            await asyncio.wait([connection], timeout=self._retries.clean_up)
            connection.cancel()

    async def _pump(self, inbox: Inbox) -> None:
        failure = LinkError(f"{self._source.name} closed the connection.")
        try:
            async with aclosing(self._source.batches(self._since(), self._now)) as batches:
                catching_up = True
                async for events in batches:
                    await inbox.put(Batch(events, catching_up))
                    catching_up = False
        except LinkError as error:
            log.debug("the link failed: %s", error)
            failure = error
        except InputError as error:
            failure = LinkError(str(error), needs_user=True)
        except (Exception, asyncio.CancelledError) as error:  # whatever a driver throws, the alarms must go on
            log.debug("the link ended", exc_info=not isinstance(error, asyncio.CancelledError))
            failure = LinkError(f"{self._source.name} failed: {type(error).__name__}: {error}")
        task = asyncio.current_task()
        if not (task and task.cancelling()):  # else nobody is listening any more
            await inbox.put(failure)
