"""The alarm state machine. Each step takes a state and the time on a steady clock, and gives the next state.

An alarm starts from a fresh line, or from silence. Only the worst of a family is active. It repeats, louder each
time, until it is snoozed or its condition has clearly ended. A snooze covers its alarm and the milder ones of
that family, never a worse one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edge_runtime.alarms.events import LOUDEST, Action, ActiveAlarm
from edge_runtime.forecast.alerts import Limits
from edge_runtime.forecast.line import Alert, Line


class Kind(NamedTuple):
    first_level: int
    repeat_s: float
    snooze_min: float
    longest_snooze_min: float
    milder: tuple[Alert, ...] = ()


KINDS: dict[Alert, Kind] = {  # the worst first
    "urgent_low": Kind(LOUDEST, 60, 15, 15, ("low", "low_soon")),
    "low": Kind(2, 300, 30, 60, ("low_soon",)),
    "no_data": Kind(1, 300, 30, 180),
    "low_soon": Kind(1, 300, 30, 120),
    "high": Kind(1, 900, 120, 240, ("high_soon",)),
    "high_soon": Kind(1, 900, 60, 240),
}
LOW_MARGIN_MGDL, HIGH_MARGIN_MGDL = 5, 10  # how far past its limit a reading must come to end an alarm
FORECAST_HOLDS_S = 900  # how long a warning outlasts the last forecast that gave it
FALLING_MGDL_PER_MIN = -1.0
FALLING_SILENCE_S = 720
LATE_S = 180  # a reading is not missed until it is this late
AFTER_BOOT_S = 420  # time for the link to come up and bring one reading


@dataclass(frozen=True, slots=True)
class Rules:
    limits: Limits = field(default_factory=Limits)
    silent: frozenset[Alert] = frozenset()
    no_data_s: float = 1200


class Alarm(NamedTuple):
    level: int  # as last sounded: 0 before that, and while snoozed
    due: float  # when it sounds next
    held: float  # when a line last showed its condition


@dataclass(frozen=True, slots=True)
class State:
    dead_at: float  # when silence becomes no_data
    active: Mapping[Alert, Alarm] = field(default_factory=dict)
    snoozed_until: Mapping[Alert, float] = field(default_factory=dict)


class Change(NamedTuple):
    alarm: Alert
    action: Action
    level: int = 0


Step = tuple[State, list[Change]]


def on_line(state: State, line: Line, now: float, rules: Rules, age_s: float = 0, spacing_s: float = 300) -> Step:
    """`spacing_s` is the sensor's time between readings."""
    if line.glucose is None or line.backfill:
        return state, []
    active: dict[Alert, Alarm] = {}
    for name in KINDS:
        alarm = state.active.get(name)
        if name in rules.silent or any(worse in active for worse in _worse_than(name)):
            continue
        if name in line.alerts:
            active[name] = alarm._replace(held=now) if alarm else Alarm(0, now, now)
        elif alarm and _lingers(name, line.glucose, now - alarm.held, rules.limits):
            active[name] = alarm
        elif name == "low" and "urgent_low" in state.active and _lingers(name, line.glucose, 0, rules.limits):
            active[name] = Alarm(0, now, now)
    dead_at = now - age_s + rules.no_data_s
    if (line.trend or 0) <= FALLING_MGDL_PER_MIN or "low_soon" in active:
        dead_at = min(dead_at, now + max(FALLING_SILENCE_S, spacing_s + LATE_S))
    return _settle(state, active, now, dead_at)


def on_tick(state: State, now: float, rules: Rules, age_s: float = 0) -> Step:
    """`age_s` is the newest reading's age, fresh or not."""
    active = dict(state.active)
    if now >= state.dead_at or age_s >= rules.no_data_s:
        active.setdefault("no_data", Alarm(0, now, now))
        active = {name: alarm for name, alarm in active.items() if name in ("urgent_low", "low", "no_data")}
    return _settle(state, active, now, state.dead_at)


def on_snooze(state: State, name: Alert, minutes: float, now: float) -> Step:
    until = now + 60 * min(minutes, KINDS[name].longest_snooze_min)
    snoozed = {milder: max(until, state.snoozed_until.get(milder, until)) for milder in KINDS[name].milder}
    snoozed[name] = until
    active = {n: alarm._replace(level=0, due=now) if n in snoozed else alarm for n, alarm in state.active.items()}
    return State(state.dead_at, active, {**state.snoozed_until, **snoozed}), [Change(name, "snoozed")]


def on_restart(state: State, now: float) -> State:
    """On the same steady clock. The outputs are new, so whatever was sounding is due again."""
    return replace(state, active={name: alarm._replace(due=now) for name, alarm in state.active.items()})


def on_reboot(state: State, saved_at: float, now: float, elapsed_s: float) -> State:
    """On a new steady clock. `elapsed_s` is by a wall clock that may have stood still, so it earns little trust."""
    shift = now - elapsed_s - saved_at
    snoozed: dict[Alert, float] = {
        name: until + shift for name, until in state.snoozed_until.items() if name != "urgent_low"
    }
    return State(
        min(state.dead_at + shift, now + AFTER_BOOT_S),
        {name: Alarm(alarm.level, now, min(now, alarm.held + shift)) for name, alarm in state.active.items()},
        snoozed if elapsed_s >= 0 else {},
    )


def active_alarms(state: State, now: float) -> tuple[ActiveAlarm, ...]:
    return tuple(
        ActiveAlarm(name, state.active[name].level, max(0.0, state.snoozed_until.get(name, now) - now))
        for name in KINDS
        if name in state.active
    )


def _lingers(name: Alert, glucose: float, absent_s: float, limits: Limits) -> bool:
    match name:
        case "urgent_low":
            return glucose < limits.urgent_low + LOW_MARGIN_MGDL
        case "low":
            return glucose < limits.low + LOW_MARGIN_MGDL
        case "high":
            return glucose > limits.high - HIGH_MARGIN_MGDL
        case "no_data":
            return False
    return absent_s < FORECAST_HOLDS_S


def _worse_than(name: Alert) -> list[Alert]:
    return [worse for worse, kind in KINDS.items() if name in kind.milder]


def _settle(before: State, active: dict[Alert, Alarm], now: float, dead_at: float) -> Step:
    """Reports what has ended, and sounds what is due."""
    snoozed = {name: until for name, until in before.snoozed_until.items() if until > now}
    changes = []
    for name in before.active:
        if name in active:
            continue
        family = (name, *_worse_than(name), *KINDS[name].milder)
        if any(other in active for other in (*family, "no_data")):
            changes.append(Change(name, "replaced"))
        else:
            changes.append(Change(name, "cleared"))
            snoozed = {other: until for other, until in snoozed.items() if other not in family}  # the next one sounds
    for name, alarm in active.items():
        if name not in snoozed and now >= alarm.due:
            level = min(LOUDEST, max(KINDS[name].first_level, alarm.level + 1))
            active[name] = Alarm(level, now + KINDS[name].repeat_s, alarm.held)
            changes.append(Change(name, "repeated" if name in before.active else "started", level))
    return State(dead_at, active, snoozed), changes
