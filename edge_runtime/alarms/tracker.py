"""One wearer's alarms: gives the machine the reading to go by, and dates its changes. No I/O, and it reads no clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from edge_runtime.alarms import machine
from edge_runtime.alarms.events import LOUDEST, MEASURED_LOWS, Action, ActiveAlarm, AlarmEvent, AlarmName
from edge_runtime.alarms.machine import ALARMS, AlarmState
from edge_runtime.alarms.rules import Schedule
from edge_runtime.forecast.alerts import Limits, measured
from edge_runtime.forecast.line import Line
from edge_runtime.forecast.staleness import stale_after_s
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Retraction, Treatment
from firmware_bridge.live.news import FRESH_S
from firmware_bridge.live.rival_readings import rivals_of_newest
from firmware_bridge.live.set_aside import MAX_SENSOR_GAP_S

MAX_REPLAYED_GAP_S = 60 * 86400  # a wrong date in a recording must not ring for years


class Present(NamedTuple):
    time: datetime
    steady: float


class _Heard(NamedTuple):
    reading: Reading
    at: float  # when it arrived, by the steady clock


class AlarmTracker:
    """Each change goes to `send` at once."""

    def __init__(self, schedule: Schedule, send: Callable[[AlarmEvent], None], *, simulated: bool) -> None:
        self.state = AlarmState(math.inf)
        self.doubtful_low: Reading | None = None  # while the alarms go by a low whose time is in doubt
        self._schedule = schedule
        self._send = send
        self._simulated = simulated
        self._testing = False
        self._treated_with = ""  # the id of the carbs that have quieted a low
        self._line: Line | None = None  # of the reading that the alarms last went by
        self._stale_at = math.inf
        self._trusted: _Heard | None = None
        self._rival_low: _Heard | None = None
        self._last_doubtful_instant = -math.inf
        self._last_instant = -math.inf  # the date of the reading that the alarms last went by

    def resume(self, state: AlarmState, newest_instant: float | None) -> None:
        """Goes on from an earlier run, whose newest reading is known."""
        self.state = state
        self._last_instant = newest_instant or -math.inf

    def active(self, steady: float) -> tuple[ActiveAlarm, ...]:
        alarms = machine.active_alarms(self.state, steady)
        if self.doubtful_low:
            alarms = tuple(replace(alarm, time_in_doubt=alarm.alarm in MEASURED_LOWS) for alarm in alarms)
        return (*alarms, ActiveAlarm("test", LOUDEST)) if self._testing else alarms

    def on_line(self, line: Line, recent: Sequence[Reading], now: Present, spacing_s: float, age_s: float = 0) -> None:
        """For a fresh reading, which is the last of `recent`. If they are two traces, the worse one counts."""
        reading = recent[-1]
        rules = self._schedule.rules_at(line.time)
        self._trusted = _Heard(reading, now.steady)
        self._last_instant = reading.instant
        doubted = self._rival_low
        # A doubtful low beside a trusted trace stands until its own trace has had a turn to speak again.
        held = [doubted.reading] if doubted and now.steady - doubted.at < spacing_s + machine.LATE_S else []
        worst = _worst(reading, [*rivals_of_newest(recent), *held], rules.limits)
        if worst is not reading:
            line = replace(line, glucose=worst.glucose_mgdl, alerts=line.alerts + _line_of(worst, rules.limits).alerts)
        self._go_by(line, now, age_s, spacing_s)
        self.doubtful_low = worst if worst in held else None
        self._apply(machine.on_line(self.state, line, now.steady, rules, age_s, spacing_s), now)

    def on_doubtful(self, readings: Sequence[Reading], now: Present, spacing_s: float) -> bool:
        """For readings that have just arrived, but are not dated so. True if the alarms now go by a low one."""
        rules = self._schedule.rules_at(now.time)
        reading = min(readings, key=lambda each: each.glucose_mgdl)
        line = _line_of(reading, rules.limits)
        is_low = "low" in line.alerts
        trusted = self._trusted if self._trusted and now.steady - self._trusted.at <= FRESH_S else None
        age_s = now.time.timestamp() - reading.instant
        # One stray date in the future says nothing of now. A trace that goes on there does.
        goes_on = 0 < reading.instant - self._last_doubtful_instant <= MAX_SENSOR_GAP_S
        self._last_doubtful_instant = reading.instant
        if trusted:
            tells_more = is_low and reading.glucose_mgdl < trusted.reading.glucose_mgdl
        else:
            tells_more = is_low or (reading.instant > self._last_instant and (age_s >= 0 or goes_on))
        if trusted and is_low:
            self._rival_low = _Heard(reading, now.steady)
        if not tells_more:
            return False

        self._go_by(line, now, 0, spacing_s)
        self.doubtful_low = reading if is_low else None
        self._last_instant = reading.instant
        if not trusted and age_s > 0 and age_s + spacing_s + machine.LATE_S < rules.no_data_s:
            # The wearer has allowed for a source that is always this late.
            self._apply(machine.on_line(self.state, line, now.steady, rules, age_s, spacing_s), now)
        else:
            self._apply(machine.on_doubtful_line(self.state, line, now.steady, rules), now)
        return is_low

    def on_tick(self, now: Present, age_s: float = 0) -> None:
        self._apply(machine.on_tick(self.state, now.steady, self._schedule.rules_at(now.time), age_s), now)

    def catch_up(self, now: Present) -> None:
        """For a recording: does all that a live receiver would have done before `now`, each at its own time."""
        due = machine.next_tick(self.state)
        end = min(now.steady, due + MAX_REPLAYED_GAP_S)
        while due < end:
            self.on_tick(Present(now.time - timedelta(seconds=now.steady - due), due))
            due = machine.next_tick(self.state)

    def on_treated(self, now: Present, ago_s: float = 0) -> bool:
        """False if there was no alarm that this quiets."""
        step = machine.on_treated(self.state, self._glucose, now.steady, ago_s)
        self._apply(step, now)
        return bool(step[1])

    def on_treatment(self, event: Event, now: Present) -> None:
        """Carbs quiet a low, wherever they were logged, unless they are taken back."""
        if isinstance(event, Treatment) and event.kind == "carbs" and event.amount > 0:
            ago_s = Event(now.time, clock_shift_s=event.clock_shift_s).instant - event.instant
            if self.on_treated(now, max(0.0, ago_s)):
                self._treated_with = event.id
        elif isinstance(event, Retraction) and event.id == self._treated_with:
            self._apply(machine.on_untreated(self.state, now.steady), now)

    def snooze(self, name: str | None, minutes: float | None, now: Present) -> str:
        """Without a name, whatever is sounding. Gives a sentence for the wearer."""
        if minutes is not None and not 0 < minutes < math.inf:
            raise InputError("a snooze needs a number of minutes over 0.")
        if name not in (None, "test", *ALARMS):
            raise InputError(f"there is no such alarm. These are: {', '.join(ALARMS)}.")
        told = []
        if self._testing and name in (None, "test"):
            self.set_test(False, now)
            told.append("The test has ended.")
        sounding = [alarm.alarm for alarm in self.active(now.steady) if alarm.level]
        for alarm, kind in ALARMS.items():
            if alarm == name or (name is None and alarm in sounding):
                if alarm in MEASURED_LOWS and alarm not in self.state.active:
                    raise InputError(f"{alarm} is not active, and a low cannot be snoozed before it comes.")
                granted = min(minutes or kind.snooze_min, kind.max_snooze_min)
                self._apply(machine.on_snooze(self.state, alarm, granted, now.steady), now)
                most = ", the most that it allows" if minutes and granted < minutes else ""
                told.append(f"Snoozed {alarm.replace('_', ' ')} for {granted:g} min{most}.")
        return " ".join(told) or "No alarm is sounding."

    def set_test(self, testing: bool, now: Present) -> None:
        if testing:
            self._tell("test", "started", LOUDEST, now)
        elif self._testing:
            self._tell("test", "cleared", 0, now)
        self._testing = testing

    @property
    def _glucose(self) -> float | None:
        return self._line.glucose if self._line else None

    def _go_by(self, line: Line, now: Present, age_s: float, spacing_s: float) -> None:
        self._line = line
        self._stale_at = now.steady - age_s + stale_after_s(spacing_s)

    def _apply(self, step: machine.Step, now: Present) -> None:
        self.state, changes = step
        for change in changes:
            self._tell(*change, now)

    def _tell(self, alarm: AlarmName, action: Action, level: int, now: Present) -> None:
        in_doubt = self.doubtful_low is not None and alarm in MEASURED_LOWS
        is_stale = now.steady >= self._stale_at
        self._send(
            AlarmEvent(now.time, alarm, action, level, self._glucose, self._simulated, in_doubt, self._line, is_stale)
        )


def _line_of(reading: Reading, limits: Limits) -> Line:
    glucose = round(reading.glucose_mgdl, 1)
    return Line(
        reading.time, glucose, "time_in_doubt", alerts=measured(glucose, reading.limit, limits), limit=reading.limit
    )


def _worst(reading: Reading, rivals: Sequence[Reading], limits: Limits) -> Reading:
    """The lowest if it would hold a low alarm, else the highest if it would hold a high one."""
    lowest = min([reading, *rivals], key=lambda each: each.glucose_mgdl)
    if lowest.glucose_mgdl < limits.low + machine.LOW_MARGIN_MGDL:
        return lowest
    highest = max([reading, *rivals], key=lambda each: each.glucose_mgdl)
    return highest if highest.glucose_mgdl > limits.high - machine.HIGH_MARGIN_MGDL else reading
