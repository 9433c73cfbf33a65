"""Decides what of a live source's batch is news: each event once, none from the future, on one line of time. No I/O."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from firmware_bridge.events import DUPLICATE_S, ClockSet, Event, Notice, Reading, Retraction, SensorChange, in_order
from firmware_bridge.live.clock import FUTURE_S, JUMP_S
from firmware_bridge.live.clock_state import ClockState, ClockTracker, Evidence
from firmware_bridge.live.gaps import USUAL_SPACING_S, is_in_a_gap
from firmware_bridge.live.news import FRESH_S, Arrival, News
from firmware_bridge.live.recent_events import REMEMBERED_S, RecentEvents
from firmware_bridge.live.rival_readings import disagree
from firmware_bridge.live.set_aside import SetAside

JUST_MEASURED_S = 120
NEARLY_DUE = 0.8  # of the sensor's spacing


class NewsFilter:
    """Whatever it admits, it adds to `recent`."""

    def __init__(self, recent: RecentEvents, clocks: ClockTracker, duplicates_may_differ: bool) -> None:
        self._recent = recent
        self._clocks = clocks
        self._duplicates_may_differ = duplicates_may_differ
        self._set_aside = SetAside()
        self._newest_came_at = 0.0

    def clock_was_set(self) -> None:
        """What lay in the future may now be the past, so it is judged anew."""
        self._set_aside = SetAside()
        self._newest_came_at = 0.0

    def clock_is_behind(self, now: datetime) -> bool:
        return self._recent.newest is not None and self._recent.newest > now.timestamp() + FUTURE_S

    def admit(self, events: list[Event], now: datetime, catching_up: bool, spacing_s: float) -> News:
        """`catching_up` marks the first batch of a connection."""
        news = News()
        present = now.timestamp()
        self._admit_undated(events, news)
        events = sorted((event for event in events if not isinstance(event, Notice | Retraction)), key=in_order)
        readings = [event for event in events if isinstance(event, Reading) and event not in self._set_aside]
        steps = self._steps_of_known(readings) if catching_up else {}
        unseen = [reading for reading in readings if reading not in steps and not self._recent.knows(reading)]

        future = self._judge_clocks(readings, unseen, now, catching_up, news)
        readings = [reading for reading in readings if reading not in self._set_aside]
        past = [reading for reading in unseen if reading not in self._set_aside]
        if self._clocks.state is not ClockState.SOURCE_AHEAD:
            self._follow_clock(steps, past, now, news)
        if catching_up and not steps:
            events = self._without_overlap(events)

        # Judged before the batch is remembered, which would close the gap that a reading fills.
        last_copies = [reading for reading in past if reading.instant >= past[-1].instant - DUPLICATE_S]
        latest = [each for each in last_copies if self._may_be_latest(each, readings, now, catching_up, spacing_s)]
        if catching_up and self._clocks.state is ClockState.SOURCE_AHEAD:
            latest = _rivals_of_the_present(unseen, present)
        current = self._admit_dated(
            [event for event in events if event not in steps], readings, present, catching_up, news
        )

        news.doubtful = [reading for reading in latest + future[-1:] if reading is not current]
        if latest and present - latest[-1].instant > FRESH_S:
            self._clocks.observe(Evidence.READING_LATE)
        self._set_aside.add((reading for reading in past if not self._recent.knows(reading)), present)
        return news

    def _accept(self, event: Event, news: News, backfill: bool = False) -> None:
        self._recent.remember(event)
        news.arrivals.append(Arrival(event, backfill))

    def _admit_undated(self, events: list[Event], news: News) -> None:
        held = {treatment.id for treatment in self._recent.treatments()}
        for event in events:
            if isinstance(event, Notice):
                news.arrivals.append(Arrival(event))
            elif isinstance(event, Retraction) and event.id and event.id in held:
                self._accept(event, news)

    def _admit_dated(
        self, events: list[Event], readings: list[Reading], present: float, catching_up: bool, news: News
    ) -> Reading | None:
        """Gives the newest reading, if it is new and fresh."""
        current = None
        for event in events:
            if event.instant > present + FUTURE_S or not self._is_news(event):
                continue
            age_s = present - event.instant
            if self._clocks.state is ClockState.SOURCE_AHEAD:
                fresh = False
            elif readings and event.instant < readings[-1].instant - DUPLICATE_S:  # a newer reading came with it
                fresh = age_s <= JUST_MEASURED_S and not catching_up
            else:
                fresh = age_s <= FRESH_S
            if isinstance(event, Reading) and (self._recent.newest is None or event.instant > self._recent.newest):
                self._newest_came_at = event.instant if catching_up else present
                current = event if fresh else None
            self._accept(event, news, backfill=not fresh)
        return current

    def _is_news(self, event: Event) -> bool:
        newest = self._recent.newest
        if newest is not None and event.instant < newest - REMEMBERED_S + JUMP_S:
            return False  # too old to tell from a repeat
        if isinstance(event, Reading) and event in self._set_aside:
            return False
        return not self._recent.knows(event, self._duplicates_may_differ)

    def _may_be_latest(
        self, reading: Reading, batch: list[Reading], now: datetime, catching_up: bool, spacing_s: float
    ) -> bool:
        """Whether the newest unseen reading may have just been measured. False only for what is clearly back-fill."""
        newest = self._recent.newest
        if newest is None or reading.instant > newest:
            return True
        if catching_up and not self._is_news(reading):  # it was never stored, so an earlier run may have seen it too
            return reading.instant >= batch[-1].instant - DUPLICATE_S
        fills_a_gap = is_in_a_gap(reading.instant, [known.instant for known in self._recent.readings()], spacing_s)
        waited_s = now.timestamp() - self._newest_came_at
        next_is_due = not catching_up and waited_s >= NEARLY_DUE * min(spacing_s, USUAL_SPACING_S)
        return next_is_due or not fills_a_gap

    def _judge_clocks(
        self, readings: list[Reading], unseen: list[Reading], now: datetime, catching_up: bool, news: News
    ) -> list[Reading]:
        """Sets aside the readings of the future, and gives those of them that are unseen."""
        clocks = self._clocks
        present = now.timestamp()
        # Known readings lie in the future once our clock is set back. Only after a boot is that news of the source.
        telling = readings if clocks.state is ClockState.BEFORE_STORED and not clocks.step_s else unseen
        if readings:
            clocks.observe(Evidence.ANY_READING)
        if any(_is_on_time(reading, present) for reading in unseen):
            clocks.observe(Evidence.READING_ON_TIME)
        future = [reading for reading in telling if reading.instant > present + FUTURE_S]
        if not future:
            return []

        self._set_aside.add(future, present)
        newest = self._recent.newest
        run = self._set_aside.run_into_future(newest, present)
        lead_s = future[-1].instant - present
        if not catching_up and future[-1].instant in run and clocks.confirm_lead(lead_s):
            news.source_lead_s = lead_s
        # Readings that run on unbroken into the future show that those dated now are not from now.
        runs_on = len(future) > 1 and future[1].instant in run
        has_present = any(_is_on_time(reading, present) for reading in readings)
        has_present |= newest is not None and abs(present - newest) <= FRESH_S
        if runs_on or not has_present:
            clocks.observe(Evidence.READINGS_IN_FUTURE)
            future = [reading for reading in telling if reading.instant > present]
            self._set_aside.add(future, present)
        news.arrivals.append(Arrival(_future_notice(future, now)))
        return [reading for reading in unseen if reading in self._set_aside]

    def _follow_clock(self, steps: dict[Event, float], unseen: list[Reading], now: datetime, news: News) -> None:
        """A sensor knows only its records' ages, so their dates move whenever our clock does."""
        step_s = steps[max(steps, key=lambda reading: reading.instant - steps[reading])] if steps else 0.0
        age_s = now.timestamp() - unseen[-1].instant if unseen else None
        if abs(step_s) >= JUMP_S:
            self._clocks.step_s = 0.0
        elif age_s is not None:
            step_s = self._clocks.take_step_s(age_s)
        if abs(step_s) >= JUMP_S:
            self._accept(ClockSet(now, step_s), news)
            self._clocks.observe(Evidence.DATES_MOVED)
        elif age_s is not None and age_s <= FRESH_S and self.clock_is_behind(now):
            self._accept(ClockSet(now, None), news)

    def _steps_of_known(self, readings: list[Reading]) -> dict[Event, float]:
        """For each record that came before, how far its date has moved since."""
        known = {(old.id, old.glucose_mgdl): old.instant for old in self._recent.readings() if old.id}
        return {
            reading: reading.instant - known[reading.id, reading.glucose_mgdl]
            for reading in readings
            if (reading.id, reading.glucose_mgdl) in known
        }

    def _without_overlap(self, events: list[Event]) -> list[Event]:
        """A new sensor is often put on before the old one ends. Their readings must not interleave."""
        newest = self._recent.newest
        changes = [event for event in events if isinstance(event, SensorChange) and not self._recent.knows(event)]
        if newest is None or not changes or changes[0].instant > newest:
            return events
        moved = replace(changes[0], time=changes[0].time + timedelta(seconds=newest + 1 - changes[0].instant))
        rest = [event for event in events if event.instant > newest or not isinstance(event, Reading | SensorChange)]
        return [moved, *rest]


def _is_on_time(reading: Reading, present: float) -> bool:
    return -FUTURE_S <= present - reading.instant <= FRESH_S


def _rivals_of_the_present(readings: list[Reading], present: float) -> list[Reading]:
    """Where a clock was put back, new readings lie among old ones that are dated in the future."""
    near = [reading for reading in readings if _is_on_time(reading, present)]
    pairs = [pair for pair in pairwise(near) if disagree(*pair)]
    return list(pairs[-1]) if pairs else []


def _future_notice(future: list[Reading], now: datetime) -> Notice:
    count = "a reading" if len(future) == 1 else f"{len(future)} readings"
    text = f"Set aside {count} dated in the future ({future[-1].time:%Y-%m-%d %H:%M})."
    return Notice(now, f"{text} Check the clocks of this computer and of the source.")
