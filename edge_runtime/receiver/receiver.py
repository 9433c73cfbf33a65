"""The one way that a reading travels: store, forecast, alarms, outputs. All of it runs on one thread."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.forecast.line import Line
from edge_runtime.forecast.silence import NO_DATA_S, Silence
from edge_runtime.receiver.alarming import Alarming
from edge_runtime.receiver.feeds import Feed
from edge_runtime.receiver.memory import Memory
from edge_runtime.receiver.messages import Messages, plain
from edge_runtime.receiver.settings import Settings
from edge_runtime.receiver.view import LOGGED_ID, View
from edge_runtime.store.rows import LearningReset
from edge_runtime.store.store import Store
from firmware_bridge.errors import InputError
from firmware_bridge.events import ClockSet, Event, Notice, Retraction, Tick, Treatment, TreatmentKind

FIRST_READING_S = 10  # after this long, having no reading at all is worth a line
LOGGABLE: dict[TreatmentKind, tuple[str, float]] = {"carbs": ("g of carbs", 300), "bolus": ("units of insulin", 60)}
OLDEST_LOG_MIN = 720
ORIGIN_NOTICES = {
    "demo": "These readings are simulated: they come from no real person.",
    "replay": "These readings are replayed from a file: they are not live.",
}


@dataclass(frozen=True, slots=True)
class Outlets:
    print_line: Callable[[Line], None]
    send_alarm: Callable[[AlarmEvent], None]
    messages: Messages
    notices: Callable[[], list[str]]


class Receiver:
    def __init__(self, feed: Feed, memory: Memory, store: Store | None, settings: Settings, outlets: Outlets) -> None:
        self._feed, self._memory, self._store, self._settings, self._outlets = feed, memory, store, settings, outlets
        self._alarms = Alarming(feed, settings, store, outlets.send_alarm)
        self._live = feed.source.origin == "live"
        self._started = feed.steady()
        self._told_of_silence = False

    def take(self, event: Event, backfill: bool = False) -> None:
        if isinstance(event, Notice):
            self._outlets.messages.report(event.text)
            return
        if isinstance(event, ClockSet):
            moved = f"by {event.step_s / 60:+.0f} min" if event.step_s else "into the past"
            self._outlets.messages.report(f"The clock has moved {moved}. Readings are dated by it from now on.")
        line = self._memory.take(event, backfill)
        if line:
            self._alarms.hear(line, self._memory.spacing_s)
        self._commit()
        if line:
            self._outlets.print_line(line)

    def tick(self) -> None:
        """Every second."""
        self._feed.check_clock()
        self._alarms.tick()
        self._commit()
        if self._live and self._feed.settled and (line := self._line_of_silence()):
            self._outlets.print_line(line)

    def view(self) -> View:
        feed, memory, now = self._feed, self._memory, self._feed.now()
        age_s, line = feed.age_s(), memory.line
        if line and line.glucose is not None:  # never show a forecast from a reading that is old, or may be
            stale = Silence().tick(Tick(now, NO_DATA_S if age_s is None else age_s), memory.spacing_s)
            line = replace(stale, simulated=line.simulated) if stale else line
        return View(
            now=now,
            made_at=time.monotonic(),
            origin=feed.source.origin,
            source=feed.source.name,
            link=replace(feed.link, detail=plain(feed.link.detail)),
            unit=self._settings.units or "mgdl",
            limits=self._settings.rules_at(now).limits,
            night=self._settings.is_night(now),
            line=line,
            lines=tuple(memory.lines),
            readings=tuple(memory.recent.readings()),
            treatments=tuple(treatment for treatment in memory.recent.treatments() if treatment.kind in LOGGABLE),
            age_s=age_s,
            alarms=self._alarms.active(),
            notices=self._notices(),
            messages=self._outlets.messages.latest,
        )

    def snooze(self, alarm: str | None = None, minutes: float | None = None) -> str:
        return self._alarms.snooze(alarm, minutes)

    def test(self) -> str:
        return self._alarms.test()

    def log(self, carbs_g: float | None = None, bolus_u: float | None = None, minutes_ago: float = 0) -> str:
        amounts = {kind: amount for kind, amount in zip(LOGGABLE, (carbs_g, bolus_u), strict=True) if amount}
        if not amounts:
            raise InputError("there is nothing to log. Give carbs, insulin or both.")
        for kind, amount in amounts.items():
            words, most = LOGGABLE[kind]
            if not 0 < amount <= most:
                raise InputError(f"cannot log {amount:g} {words}. Give more than 0, and at most {most}.")
        if not 0 <= minutes_ago <= OLDEST_LOG_MIN:
            raise InputError(f"the time must be from 0 to {OLDEST_LOG_MIN} minutes ago.")
        at = (self._feed.now() - timedelta(minutes=minutes_ago)).replace(microsecond=0)
        number = 1 + max((_number(treatment) for treatment in self._logged()), default=0)
        id = f"{LOGGED_ID}{number}:{os.urandom(6).hex()}"
        treatments = [Treatment(at, kind, float(amount), id=id) for kind, amount in amounts.items()]
        for treatment in treatments:
            self.take(treatment)
        return f"Logged {_describe(treatments)}."

    def undo(self, id: str | None = None) -> str:
        logged = self._logged()
        if id is None and logged:
            id = max(logged, key=_number).id
        undone = [treatment for treatment in logged if treatment.id == id]
        if not undone:
            raise InputError("there is nothing to undo: only what was logged here in the last day can be.")
        self.take(Retraction(self._feed.now(), id=undone[0].id))
        return f"Took back {_describe(undone)}."

    def unlearn(self) -> str:
        self.take(LearningReset(self._feed.now()))
        return "What was learned from past forecast errors is forgotten. The readings are kept."

    def _logged(self) -> list[Treatment]:
        return [treatment for treatment in self._memory.recent.treatments() if treatment.id.startswith(LOGGED_ID)]

    def _line_of_silence(self) -> Line | None:
        now, age_s, running_s = self._feed.now(), self._feed.age_s(), self._feed.steady() - self._started
        line = self._memory.forecast(Tick(now, running_s if age_s is None else age_s))
        if age_s is None and not self._told_of_silence and (self._memory.line or running_s >= FIRST_READING_S):
            self._told_of_silence = True
            if not (line or (self._memory.line and self._memory.line.status == "sensor_error")):
                line = self._memory.line = Line(now, None, "stale")
        return line

    def _notices(self) -> tuple[str, ...]:
        origin, lines = self._feed.source.origin, self._memory.lines
        notices = [ORIGIN_NOTICES[origin]] if origin in ORIGIN_NOTICES else []
        if lines and lines[-1].status == "no_model":
            notices.append("The model is not working, so there are no forecasts. Measured lows still alarm.")
        if lines and lines[-1].status == "stuck":
            notices.append("The sensor may be stuck: it has hardly moved for an hour. Check with a finger stick.")
        notices += self._feed.check_clock()
        notices += self._store.problems if self._store else []
        return tuple(map(plain, notices + self._outlets.notices()))

    def _commit(self) -> None:
        if self._store:
            self._store.commit()


def _number(logged: Treatment) -> int:
    """Its place among the entries, which its time does not give: one can be logged for an hour ago."""
    number = logged.id.split(":")[1]
    return int(number) if number.isdecimal() else 0


def _describe(treatments: list[Treatment]) -> str:
    amounts = " and ".join(f"{treatment.amount:g} {LOGGABLE[treatment.kind][0]}" for treatment in treatments)
    return f"{amounts} at {treatments[0].time:%H:%M}"
