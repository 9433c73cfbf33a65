"""Decides what of a live source's batch is news: each event once, none from the future, on one line of time. No I/O."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from firmware_bridge.clock import JUMP_S
from firmware_bridge.events import ClockSet, Event, Notice, Reading, Retraction, SensorChange, in_order
from firmware_bridge.recent import KEPT_S, Recent

FUTURE_S = 300  # two clocks that are both set may still differ by this much
FRESH_S = 900  # an older reading is history, and starts no alarm
JUST_MEASURED_S = 120
FIRST_REACH_S = 24 * 3600
OVERLAP_S = 1800  # asked for again after a drop, since records can reach a source late
LONGEST_BACKFILL_S = 30 * 24 * 3600
SENSOR_GAP_S = 1200  # no sensor leaves more between two readings


class Admitted(NamedTuple):
    event: Event
    backfill: bool = False


class Intake:
    """The caller must give `recent` each admitted event before it takes the next."""

    def __init__(self, recent: Recent, twins_may_differ: bool = False) -> None:
        self._recent, self._twins_may_differ = recent, twins_may_differ
        self._set_aside: deque[float] = deque(maxlen=2000)  # or they would pass as fresh when their time came
        self._caught_up = False
        self._agreed_with_clock = False  # a reading has come fresh, so the source's clock and ours read alike
        self._jump_s = 0.0
        self.source_is_ahead = False

    def since(self, now: datetime) -> float:
        present, newest = now.timestamp(), self._recent.newest
        cursor = present if newest is None else min(newest, present)
        return max(cursor - (OVERLAP_S if self._caught_up else FIRST_REACH_S), present - LONGEST_BACKFILL_S)

    def clock_is_behind(self, now: datetime) -> bool:
        return self._recent.newest is not None and self._recent.newest > now.timestamp() + FUTURE_S

    def clock_jumped(self, step_s: float) -> None:
        """Whether the source's dates jumped along is seen from its next reading."""
        if self._agreed_with_clock:
            self._jump_s += step_s
        self._set_aside.clear()
        self._caught_up = self.source_is_ahead = False

    def admit(self, events: list[Event], now: datetime, catching_up: bool) -> Iterator[Admitted]:
        self._caught_up = True
        held = {treatment.id for treatment in self._recent.treatments()}
        for event in events:
            if isinstance(event, Notice) or (isinstance(event, Retraction) and event.id and event.id in held):
                yield Admitted(event)
        events = sorted((event for event in events if not isinstance(event, Notice | Retraction)), key=in_order)
        present = now.timestamp()
        unseen = [e for e in events if isinstance(e, Reading) and e.instant not in self._set_aside]
        future = [reading for reading in unseen if reading.instant > present + FUTURE_S]
        readings = unseen[: len(unseen) - len(future)]
        self._compare_clocks(readings, future, present)
        if future:
            yield Admitted(self._put_aside(future, now))
        if readings and not self.source_is_ahead:
            yield from self._follow_clock(readings, now, catching_up)
        if catching_up:
            events = self._without_overlap(events, readings)

        for event in events:
            if event.instant <= present + FUTURE_S and self._is_news(event):
                age_s = present - event.instant
                superseded = bool(readings) and event.instant < readings[-1].instant
                current = age_s <= JUST_MEASURED_S and not catching_up if superseded else age_s <= FRESH_S
                fresh = current and not self.source_is_ahead
                self._agreed_with_clock |= fresh and isinstance(event, Reading)
                yield Admitted(event, backfill=not fresh)

    def _is_news(self, event: Event) -> bool:
        newest = self._recent.newest
        if newest is not None and event.instant < newest - KEPT_S + JUMP_S:
            return False  # too old to tell from a repeat
        if isinstance(event, Reading) and event.instant in self._set_aside:
            return False
        return not self._recent.knows(event, self._twins_may_differ)

    def _without_overlap(self, events: list[Event], readings: list[Reading]) -> list[Event]:
        """A new sensor is often put on before the old one ends. Their readings must not interleave."""
        newest = self._recent.newest
        change = next((e for e in events if isinstance(e, SensorChange) and not self._recent.knows(e)), None)
        if (
            newest is None
            or change is None
            or change.instant > newest
            or self._step_of_known_records(readings) is not None
        ):
            return events
        moved = replace(change, time=change.time + timedelta(seconds=newest + 1 - change.instant))
        return [moved, *(e for e in events if e.instant > newest or not isinstance(e, Reading | SensorChange))]

    def _compare_clocks(self, readings: list[Reading], future: list[Reading], present: float) -> None:
        # Readings that run on unbroken into the future show that those dated now are not from now.
        runs_on = len(future) > 1 and future[0].instant < present + FUTURE_S + SENSOR_GAP_S
        current = [reading for reading in readings if present - reading.instant <= FRESH_S]
        in_step = current or (self._recent.newest is not None and abs(present - self._recent.newest) <= FRESH_S)
        if runs_on or (future and not in_step):
            self.source_is_ahead = True
        elif any(map(self._is_news, current)):
            self.source_is_ahead = False

    def _put_aside(self, future: list[Reading], now: datetime) -> Notice:
        self._set_aside.extend(reading.instant for reading in future)
        count = "a reading" if len(future) == 1 else f"{len(future)} readings"
        text = f"Set aside {count} dated in the future ({future[-1].time:%Y-%m-%d %H:%M})."
        return Notice(now, f"{text} Check the clocks of this computer and of the source.")

    def _follow_clock(self, readings: list[Reading], now: datetime, catching_up: bool) -> Iterator[Admitted]:
        """A sensor knows only its records' ages, so their dates move whenever our clock does."""
        jump_s, self._jump_s = self._jump_s, 0.0
        age_s = now.timestamp() - readings[-1].instant
        step_s = self._step_of_known_records(readings) if catching_up else None
        if step_s is None and abs(age_s) < abs(age_s - jump_s):
            step_s = jump_s
        if step_s is not None and abs(step_s) >= JUMP_S:
            yield Admitted(ClockSet(now, step_s))
        elif self.clock_is_behind(now) and age_s <= FRESH_S and not self._recent.knows(readings[-1]):
            yield Admitted(ClockSet(now, None))

    def _step_of_known_records(self, readings: list[Reading]) -> float | None:
        known = {(reading.id, reading.glucose_mgdl): reading.instant for reading in self._recent.readings()}
        steps = [r.instant - known[r.id, r.glucose_mgdl] for r in readings if r.id and (r.id, r.glucose_mgdl) in known]
        return steps[-1] if steps and max(steps) - min(steps) < JUMP_S else None
