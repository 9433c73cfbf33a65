"""The loop that asks a service on schedule, and turns what is new into a source's batches."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable
from datetime import datetime

from firmware_bridge.events import Event, Notice, Reading, SensorError, in_order
from firmware_bridge.network.schedule import DAY_S, Pace, PollSchedule
from firmware_bridge.network.upload_log import UploadLog
from firmware_bridge.source import Now

log = logging.getLogger(__name__)

MAX_QUIET_S = 45  # a source must yield at least once a minute, also while it only waits
NOTICE_REPEAT_S = 6 * 3600
RECENT_S = 3 * 3600  # every connection begins with at least this much

# Given the present, and on a connection's first poll the instant to read back to. It adds the service's readings to
# the poller's upload log, and returns whatever else it has to say, such as treatments and notices.
Poll = Callable[[datetime, float | None], Awaitable[list[Event]]]


def steady_time() -> float:
    return asyncio.get_running_loop().time()


class Poller:
    """It outlives connections, so that a drop loses neither what was seen nor the count of requests."""

    def __init__(self, pace: Pace) -> None:
        self.uploads = UploadLog()
        self.schedule = PollSchedule(pace)

    def count_request(self) -> None:
        self.schedule.count_request(steady_time())

    def has_recent_readings(self, present: datetime) -> bool:
        return any(date >= present.timestamp() - RECENT_S for date in self.uploads.dates())

    async def batches(self, poll: Poll, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        present = now().timestamp()
        back_to: float | None = present - DAY_S if since is None else min(since, present - RECENT_S)
        told_at: dict[str, float] = {}
        while True:
            events = await self._poll_once(poll, now(), back_to)
            back_to = None
            yield [event for event in events if not isinstance(event, Notice) or _is_untold(event, told_at)]
            next_poll_at = self.schedule.next_poll_at()
            while next_poll_at - steady_time() > MAX_QUIET_S:
                await asyncio.sleep(MAX_QUIET_S)
                yield []
            await asyncio.sleep(next_poll_at - steady_time())

    async def _poll_once(self, poll: Poll, present: datetime, back_to: float | None) -> list[Event]:
        started_at = steady_time()
        others = await poll(present, back_to)
        news = self.uploads.take_news()
        entries = news if back_to is None else self.uploads.since(back_to)
        self.uploads.forget_old(present.timestamp())
        new_dates = [event.instant for event in news if isinstance(event, Reading | SensorError)]
        self.schedule.polled(started_at, present.timestamp(), self.uploads.dates(), new_dates)
        pause_s = self.schedule.next_poll_at() - started_at
        log.debug("The poll gave %d entries and %d other events. Next in %.0f s", len(entries), len(others), pause_s)
        return sorted([*entries, *others], key=in_order)


def _is_untold(notice: Notice, told_at: dict[str, float]) -> bool:
    if notice.text in told_at and steady_time() - told_at[notice.text] < NOTICE_REPEAT_S:
        return False
    told_at[notice.text] = steady_time()
    return True
