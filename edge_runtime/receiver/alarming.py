"""Runs the alarm machine on the receiver's clocks, stores what it does, and tells the outputs."""

import math
import time
from collections.abc import Callable

from edge_runtime.alarms import machine
from edge_runtime.alarms import persistence as saved
from edge_runtime.alarms.events import LOUDEST, Action, ActiveAlarm, AlarmEvent, AlarmName
from edge_runtime.forecast.line import Line
from edge_runtime.receiver.feeds import Feed
from edge_runtime.receiver.settings import Settings
from edge_runtime.store.store import Store
from firmware_bridge.errors import InputError

TEST_S = 5.0


class Alarming:
    def __init__(self, feed: Feed, settings: Settings, store: Store | None, send: Callable[[AlarmEvent], None]) -> None:
        self._feed, self._settings, self._store, self._send = feed, settings, store, send
        self._live = feed.source.origin == "live"
        self._glucose: float | None = None
        self._test_until: float | None = None
        text = store.fact("alarms") if store else None
        limit_s = settings.rules_at(feed.now()).no_data_s if self._live else math.inf
        self._state = (text and saved.load(text, self._moment())) or machine.State(feed.steady() + limit_s)
        self._save()  # so that a receiver which keeps restarting still counts its silence

    def active(self) -> tuple[ActiveAlarm, ...]:
        testing = () if self._test_until is None else (ActiveAlarm("test", LOUDEST),)
        return machine.active_alarms(self._state, self._feed.steady()) + testing

    def hear(self, line: Line, spacing_s: float) -> None:
        if line.glucose is None or line.backfill:
            return
        now, rules = self._feed.steady(), self._settings.rules_at(line.time)
        if not self._live and now >= self._state.dead_at:  # a gap that a fast replay has leapt
            self._apply(machine.on_tick(self._state, now, rules))
        self._glucose = line.glucose
        self._apply(machine.on_line(self._state, line, now, rules, self._feed.age_s() or 0, spacing_s))
        self._save()

    def tick(self) -> None:
        if self._test_until is not None and time.monotonic() >= self._test_until:
            self._end_test()
        if self._feed.settled:
            rules = self._settings.rules_at(self._feed.now())
            self._apply(machine.on_tick(self._state, self._feed.steady(), rules, self._feed.age_s() or 0))

    def snooze(self, name: str | None, minutes: float | None) -> str:
        if minutes is not None and not 0 < minutes < math.inf:
            raise InputError("a snooze needs a number of minutes over 0.")
        if name not in (None, "test", *machine.KINDS):
            raise InputError(f"there is no such alarm. These are: {', '.join(machine.KINDS)}.")
        told = []
        if self._test_until is not None and name in (None, "test"):
            self._end_test()
            told.append("The test has ended.")
        sounding = [alarm.alarm for alarm in self.active() if alarm.level]
        for alarm, kind in machine.KINDS.items():
            if alarm == name or (name is None and alarm in sounding):
                if alarm in ("urgent_low", "low") and alarm not in self._state.active:
                    raise InputError(f"{alarm} is not active, and a low cannot be snoozed before it comes.")
                granted = min(minutes or kind.snooze_min, kind.longest_snooze_min)
                self._apply(machine.on_snooze(self._state, alarm, granted, self._feed.steady()))
                most = ", the most that it allows" if minutes and granted < minutes else ""
                told.append(f"Snoozed {alarm.replace('_', ' ')} for {granted:g} min{most}.")
        return " ".join(told) or "No alarm is sounding."

    def test(self) -> str:
        self._test_until = time.monotonic() + TEST_S
        self._tell("test", "started", LOUDEST)
        return f"The test alarm sounds for {TEST_S:g} seconds."

    def _end_test(self) -> None:
        self._test_until = None
        self._tell("test", "cleared", 0)

    def _apply(self, step: machine.Step) -> None:
        self._state, changes = step
        for change in changes:
            self._tell(*change)
        if changes:
            self._save()

    def _tell(self, alarm: AlarmName, action: Action, level: int) -> None:
        event = AlarmEvent(self._feed.now(), alarm, action, level, self._glucose, simulated=not self._live)
        self._send(event)
        if self._store:
            self._store.add_alarm(event)

    def _moment(self) -> saved.Moment:
        return saved.Moment(self._feed.epoch, self._feed.steady(), self._feed.now().timestamp() if self._live else 0)

    def _save(self) -> None:
        if self._store:
            self._store.set_fact("alarms", saved.save(self._state, self._moment()))
