"""The last day's events, in order of time: what tells a repeat from news."""

from bisect import bisect_left, insort
from dataclasses import replace
from datetime import timedelta
from operator import itemgetter

from firmware_bridge.events import DUPLICATE_S, ClockSet, Event, Reading, Retraction, SensorChange, Treatment
from firmware_bridge.live.clock import JUMP_S

KEPT_S = 26 * 3600

_instant = itemgetter(0)


class Recent:
    def __init__(self) -> None:
        self._events: list[tuple[float, Event]] = []
        self._unplaced: list[tuple[float, Event]] = []  # from before the clock was lost; they still mark repeats
        self.newest: float | None = None  # the newest reading's instant
        self.sensors: list[str] = []  # ids of the last sensor changes, which outlast a day

    def remember(self, event: Event) -> None:
        if isinstance(event, SensorChange) and event.id and event.id not in self.sensors:
            self.sensors = [*self.sensors[-15:], event.id]
        if isinstance(event, ClockSet):
            self._move(event.step_s)
        elif isinstance(event, Retraction):
            self._events = [(at, e) for at, e in self._events if not (isinstance(e, Treatment) and e.id == event.id)]
        else:
            instant = event.instant
            insort(self._events, (instant, event), key=_instant)
            if isinstance(event, Reading) and (self.newest is None or instant > self.newest):
                self.newest = instant
                del self._events[: bisect_left(self._events, instant - KEPT_S, key=_instant)]

    def knows(self, event: Event, duplicates_may_differ: bool = False) -> bool:
        if isinstance(event, SensorChange) and event.id:
            return event.id in self.sensors
        instant = event.instant
        return any(
            type(known) is type(event) and _same(known, event, abs(at - instant) <= DUPLICATE_S, duplicates_may_differ)
            for at, known in _near(self._events, instant) + _near(self._unplaced, instant)
        )

    def readings(self) -> list[Reading]:
        return [event for _, event in self._events if isinstance(event, Reading)]

    def treatments(self) -> list[Treatment]:
        return [event for _, event in self._events if isinstance(event, Treatment)]

    def _move(self, step_s: float | None) -> None:
        if step_s is None:
            self._unplaced, self._events, self.newest = self._events, [], None
            return
        step = timedelta(seconds=step_s)
        self._events = [(at + step_s, replace(event, time=event.time + step)) for at, event in self._events]
        if self.newest is not None:
            self.newest += step_s


def _near(events: list[tuple[float, Event]], instant: float) -> list[tuple[float, Event]]:
    start, end = (bisect_left(events, instant + reach, key=_instant) for reach in (-JUMP_S, JUMP_S))
    return events[start:end]


def _same(known: Event, event: Event, close: bool, duplicates_may_differ: bool) -> bool:
    same_id = bool(event.id) and known.id == event.id
    if isinstance(known, Reading) and isinstance(event, Reading):
        return same_id or (close and (duplicates_may_differ or known.glucose_mgdl == event.glucose_mgdl))
    if isinstance(known, Treatment) and isinstance(event, Treatment):  # two equal doses with two ids are two doses
        return (known.kind, known.amount, known.id) == (event.kind, event.amount, event.id) and (same_id or close)
    return same_id or close
