"""Tells what a service has newly received from what it held before. It goes by ids, since dates can be wrong."""

import math
from collections.abc import Iterable

from firmware_bridge.events import DUPLICATE_S, Event, Reading, SensorError, in_order

HISTORY_S = 26 * 3600  # an upload dated further back than this cannot be told from an old record


class UploadLog:
    def __init__(self) -> None:
        self._events: dict[str, Event] = {}  # by id, as first seen, so that a repeat never changes
        self._copies: dict[str, float] = {}  # the instants of other apps' copies, which are left out, by id
        self._complete_after = math.inf  # every record dated after this has been seen
        self._last_news: list[Event] = []
        self.news: list[Event] = []  # not yet handed over

    def add(self, events: Iterable[Event], complete_after: float) -> None:
        """Takes one reply, which holds all that the service has after `complete_after`."""
        unseen = [event for event in events if event.id not in self._events and event.id not in self._copies]
        previous: Event | None = None
        for event in sorted(unseen, key=in_order):
            if previous and _is_copy(event, previous):
                self._copies[event.id] = event.instant
                continue
            self._events[event.id] = event
            if isinstance(event, Reading | SensorError):
                previous = event
            if event.instant > self._complete_after:  # else only our question has reached further back
                self.news.append(event)
        self._complete_after = min(self._complete_after, complete_after)

    def take_news(self) -> list[Event]:
        news = sorted(self.news, key=in_order)
        self.news = []
        self._last_news = news or self._last_news
        return news

    def since(self, instant: float) -> list[Event]:
        """With the last news whatever its date, because a batch can be lost with its connection."""
        events = {event.id: event for event in self._events.values() if event.instant >= instant}
        events.update((event.id, event) for event in self._last_news)
        return list(events.values())

    def dates(self) -> list[float]:
        """Of readings and faults, oldest first."""
        return sorted(event.instant for event in self._events.values() if isinstance(event, Reading | SensorError))

    def latest_date(self, present: float) -> float:
        """What the uploader's clock said last, but no later than our own."""
        latest = self._last_news or self._events.values()
        return min(present, max((event.instant for event in latest), default=present))

    def forget_old(self, present: float) -> None:
        start = self.latest_date(present) - HISTORY_S
        self._events = {name: event for name, event in self._events.items() if event.instant >= start}
        self._copies = {name: instant for name, instant in self._copies.items() if instant >= start}
        self._complete_after = max(self._complete_after, start)


def _is_copy(event: Event, previous: Event) -> bool:
    """A reading with another value is no copy here: a clock that was put back gives new readings old dates."""
    if event.instant - previous.instant > DUPLICATE_S:
        return False
    if isinstance(event, Reading) and isinstance(previous, Reading):
        return event.glucose_mgdl == previous.glucose_mgdl
    return isinstance(event, SensorError)
