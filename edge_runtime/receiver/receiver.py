"""The one way that a reading travels: store, forecast, alarms, outputs. All of it runs on one thread."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.forecast.line import Line
from edge_runtime.forecast.staleness import NO_DATA_S, Silence
from edge_runtime.receiver import treatment_log as diary
from edge_runtime.receiver.alarming import Alarming
from edge_runtime.receiver.feeds import Feed
from edge_runtime.receiver.messages import Messages, plain
from edge_runtime.receiver.recovery import Memory
from edge_runtime.receiver.settings import Settings
from edge_runtime.status import ReceiverStatus
from edge_runtime.store.store import Store
from edge_runtime.store.tables import LearningReset
from firmware_bridge.events import ClockSet, Event, Notice, Retraction, SensorError, Tick

FIRST_READING_S = 10  # after this long, having no reading at all is worth a line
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
        if isinstance(event, SensorError) and self._live and not backfill:
            self._outlets.messages.report(f"The sensor gave no reading: {event.reason}.")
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

    def view(self) -> ReceiverStatus:
        feed, memory, now = self._feed, self._memory, self._feed.now()
        age_s, line = feed.age_s(), memory.line
        if line and line.glucose is not None:  # never show a forecast from a reading that is old, or may be
            stale = Silence().tick(Tick(now, NO_DATA_S if age_s is None else age_s), memory.spacing_s)
            line = replace(stale, simulated=line.simulated) if stale else line
        return ReceiverStatus(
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
            treatments=tuple(treatment for treatment in memory.recent.treatments() if treatment.kind in diary.LOGGABLE),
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
        entry = diary.new_entry(self._memory.recent.treatments(), self._feed.now(), carbs_g, bolus_u, minutes_ago)
        for treatment in entry:
            self.take(treatment)
        return f"Logged {diary.describe(entry)}."

    def undo(self, id: str | None = None) -> str:
        entry = diary.entry_to_undo(self._memory.recent.treatments(), id)
        self.take(Retraction(self._feed.now(), id=entry[0].id))
        return f"Took back {diary.describe(entry)}."

    def unlearn(self) -> str:
        self.take(LearningReset(self._feed.now()))
        return "What was learned from past forecast errors is forgotten. The readings are kept."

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
