"""Decides what of a live source's batch is news: each event once, none from the future, on one line of time. No I/O."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from firmware_bridge.events import ClockSet, Event, Notice, Reading, Retraction, SensorChange, in_order
from firmware_bridge.future import FUTURE_S, Future
from firmware_bridge.live.clock import JUMP_S
from firmware_bridge.live.recent_events import KEPT_S, Recent

FRESH_S = 900  # an older reading is history, and starts no alarm
JUST_MEASURED_S = 120
FIRST_REACH_S = 24 * 3600
OVERLAP_S = 1800  # asked for again after a drop, since records can reach a source late
LONGEST_BACKFILL_S = 30 * 24 * 3600


class Admitted(NamedTuple):
    event: Event
    backfill: bool = False


class Intake:
    """The caller must give `recent` each admitted event before it takes the next."""

    def __init__(self, recent: Recent, duplicates_may_differ: bool = False) -> None:
        self._recent, self._duplicates_may_differ = recent, duplicates_may_differ
        self._future = Future()
        self._caught_up = False
        self._agreed_with_clock = False  # a reading has come fresh, so the source's clock and ours read alike
        self._jump_s = 0.0
        self.source_is_ahead = False
        self.source_lead_s = 0.0  # by how much, once that is sure enough to go by the source's clock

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
        self._future, self.source_lead_s = Future(), 0.0
        self._caught_up = self.source_is_ahead = False

    def admit(self, events: list[Event], now: datetime, catching_up: bool) -> Iterator[Admitted]:
        self._caught_up = True
        held = {treatment.id for treatment in self._recent.treatments()}
        for event in events:
            if isinstance(event, Notice) or (isinstance(event, Retraction) and event.id and event.id in held):
                yield Admitted(event)
        events = sorted((event for event in events if not isinstance(event, Notice | Retraction)), key=in_order)
        present = now.timestamp()
        readings = [event for event in events if isinstance(event, Reading) and event not in self._future]
        if future := self._set_aside(readings, present, catching_up):
            yield Admitted(_future_notice(future, now))
            readings = readings[: -len(future)]
        steps = self._steps_of_known(readings) if catching_up else {}
        if readings and not self.source_is_ahead:
            yield from self._follow_clock(readings[-1], list(steps.values()), now)
        if catching_up and not steps:
            events = self._without_overlap(events)

        for event in events:
            if event.instant <= present + FUTURE_S and event not in steps and self._is_news(event):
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
        if isinstance(event, Reading) and event in self._future:
            return False
        return not self._recent.knows(event, self._duplicates_may_differ)

    def _set_aside(self, readings: list[Reading], present: float, catching_up: bool) -> list[Reading]:
        """Those of the future, which also show how the source's clock stands to ours."""
        newest = self._recent.newest
        future = [reading for reading in readings if reading.instant > present + FUTURE_S]
        current = [reading for reading in readings if -FUTURE_S <= present - reading.instant <= FRESH_S]
        if any(map(self._is_news, current)):
            self.source_is_ahead = False
            self._future.forget_lead()
        if not future:
            return []
        self._future.set_aside(future, present)
        run = self._future.run(newest, present)
        if not catching_up and future[-1].instant in run:
            self.source_lead_s = self._future.steady_lead_s(future[-1].instant, present)
        # Readings that run on unbroken into the future show that those dated now are not from now.
        runs_on = len(future) > 1 and future[1].instant in run
        if runs_on or not (current or (newest is not None and abs(present - newest) <= FRESH_S)):
            self.source_is_ahead = True
            future = [reading for reading in readings if reading.instant > present]
            self._future.set_aside(future, present)
        return future

    def _without_overlap(self, events: list[Event]) -> list[Event]:
        """A new sensor is often put on before the old one ends. Their readings must not interleave."""
        newest = self._recent.newest
        change = next((e for e in events if isinstance(e, SensorChange) and not self._recent.knows(e)), None)
        if newest is None or change is None or change.instant > newest:
            return events
        moved = replace(change, time=change.time + timedelta(seconds=newest + 1 - change.instant))
        return [moved, *(e for e in events if e.instant > newest or not isinstance(e, Reading | SensorChange))]

    def _follow_clock(self, last: Reading, steps: list[float], now: datetime) -> Iterator[Admitted]:
        """A sensor knows only its records' ages, so their dates move whenever our clock does."""
        jump_s, self._jump_s = self._jump_s, 0.0
        age_s = now.timestamp() - last.instant
        step_s = steps[-1] if steps else jump_s if abs(age_s) < abs(age_s - jump_s) else 0
        if abs(step_s) >= JUMP_S:
            yield Admitted(ClockSet(now, step_s))
        elif self.clock_is_behind(now) and age_s <= FRESH_S and not self._recent.knows(last):
            yield Admitted(ClockSet(now, None))

    def _steps_of_known(self, readings: list[Reading]) -> dict[Event, float]:
        """For each record that came before, how far its date has moved since."""
        known = {(old.id, old.glucose_mgdl): old.instant for old in self._recent.readings() if old.id}
        return {r: r.instant - known[r.id, r.glucose_mgdl] for r in readings if (r.id, r.glucose_mgdl) in known}


def _future_notice(future: list[Reading], now: datetime) -> Notice:
    count = "a reading" if len(future) == 1 else f"{len(future)} readings"
    text = f"Set aside {count} dated in the future ({future[-1].time:%Y-%m-%d %H:%M})."
    return Notice(now, f"{text} Check the clocks of this computer and of the source.")
