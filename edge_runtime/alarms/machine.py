"""The alarm state machine. Each step takes a state and the time on a steady clock, and gives the next state.

An alarm starts from a fresh line, or from silence. Only the worst of a family is active. It repeats, louder each
time, until it is snoozed or its condition has clearly ended. A snooze covers its alarm and the milder ones of
that family, never a worse one. A warning sounds only at a line that still gives it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edge_runtime.alarms.events import LOUDEST, MEASURED_LOWS, WARNINGS, Action, ActiveAlarm
from edge_runtime.alarms.rules import POSSIBLE_URGENT_LOW, Rules
from edge_runtime.forecast.alerts import Limits
from edge_runtime.forecast.line import Alert, Line
from edge_runtime.glucose import LOW_MGDL


class AlarmKind(NamedTuple):
    first_level: int
    top_level: int
    repeat_min: float
    snooze_min: float
    max_snooze_min: float
    milder: tuple[Alert, ...] = ()


ALARMS: dict[Alert, AlarmKind] = {  # the worst first
    "urgent_low": AlarmKind(
        LOUDEST, LOUDEST, repeat_min=1, snooze_min=15, max_snooze_min=15, milder=("low", "low_soon")
    ),
    "low": AlarmKind(2, LOUDEST, repeat_min=5, snooze_min=30, max_snooze_min=60, milder=("low_soon",)),
    "no_data": AlarmKind(1, LOUDEST, repeat_min=5, snooze_min=30, max_snooze_min=180),
    "low_soon": AlarmKind(1, 2, repeat_min=15, snooze_min=30, max_snooze_min=120),
    "high": AlarmKind(1, LOUDEST, repeat_min=15, snooze_min=120, max_snooze_min=240, milder=("high_soon",)),
    "high_soon": AlarmKind(1, 2, repeat_min=15, snooze_min=60, max_snooze_min=240),
}
TREATABLE: tuple[Alert, ...] = ("low", "low_soon")
HIGHS: tuple[Alert, ...] = ("high", "high_soon")

LOW_MARGIN_MGDL = 5  # how far past its limit a reading must come to end an alarm
HIGH_MARGIN_MGDL = 10
WARNING_LASTS_S = 900  # after the last forecast that gave it, so that one which wavers is not a new alarm
GROWN_CHANCE = 0.3  # a warning repeats before its time if the chance of the low has grown by this much
TREATED_S = 900
RISEN_MGDL = 5
FALLING_MGDL_PER_MIN = -1.0
FALLING_SILENCE_S = 720
LATE_S = 180  # a reading is not missed until it is this late
AFTER_BOOT_S = 420  # time for the link to come up and bring one reading


class Alarm(NamedTuple):
    level: int  # as last sounded: 0 before that, and while it is quiet
    due: float  # when it sounds next
    held: float  # when a line last showed its condition


class Rise(NamedTuple):
    """How glucose has moved since a low was treated, or last found to be rising."""

    lowest_mgdl: float
    last_mgdl: float
    rising: bool = False


@dataclass(frozen=True, slots=True)
class AlarmState:
    no_data_at: float
    active: Mapping[Alert, Alarm] = field(default_factory=dict)
    snoozed_until: Mapping[Alert, float] = field(default_factory=dict)
    # A restart forgets the rest.
    recovery: Rise | None = None
    warned_chance: float = 1.0  # of the low, when `low_soon` last sounded
    high_since: float | None = None


class Change(NamedTuple):
    alarm: Alert
    action: Action
    level: int = 0


Step = tuple[AlarmState, list[Change]]


def on_line(state: AlarmState, line: Line, now: float, rules: Rules, age_s: float = 0, spacing_s: float = 300) -> Step:
    """`spacing_s` is the sensor's time between readings."""
    if line.glucose is None or line.backfill:
        return state, []
    is_high = any(name in line.alerts for name in HIGHS)
    high_since = None if not is_high else now if state.high_since is None else state.high_since
    state = _follow_recovery(replace(state, high_since=high_since), line.glucose)
    active = _active_after(state, line, line.glucose, now, rules)

    no_data_at = now - age_s + rules.no_data_s
    if (line.trend or 0) <= FALLING_MGDL_PER_MIN or "low_soon" in active:
        no_data_at = min(no_data_at, now + max(FALLING_SILENCE_S, spacing_s + LATE_S))
    chance = line.chance_of_low or 0
    if "low_soon" in active and chance >= state.warned_chance + GROWN_CHANCE:
        active["low_soon"] = active["low_soon"]._replace(due=now)

    state, changes = _settle(replace(state, no_data_at=no_data_at), active, now, at_line=True)
    if any(change.alarm == "low_soon" and change.level for change in changes):
        state = replace(state, warned_chance=chance)
    return state, changes


def on_doubtful_line(state: AlarmState, line: Line, now: float, rules: Rules) -> Step:
    """For a reading whose time is in doubt. It starts and ends measured lows, but does not count as a sign of life."""
    assert line.glucose is not None
    state = _follow_recovery(state, line.glucose)
    judged = _active_after(state, line, line.glucose, now, rules)
    active = {name: alarm for name, alarm in judged.items() if name in MEASURED_LOWS}
    for name, alarm in state.active.items():
        if name == "no_data" or (name not in MEASURED_LOWS and not active):
            active[name] = alarm
    return _settle(state, active, now)


def on_tick(state: AlarmState, now: float, rules: Rules, age_s: float = 0) -> Step:
    """`age_s` is the newest reading's age, fresh or not."""
    active = dict(state.active)
    if now >= state.no_data_at or age_s >= rules.no_data_s:
        active.setdefault("no_data", Alarm(0, now, now))
        active = {name: alarm for name, alarm in active.items() if name in (*MEASURED_LOWS, "no_data")}
    return _settle(state, active, now)


def next_tick(state: AlarmState) -> float:
    """The first time at which `on_tick` has something to do."""
    times = [math.inf if "no_data" in state.active else state.no_data_at, *state.snoozed_until.values()]
    for name, alarm in state.active.items():
        if name not in WARNINGS and name not in state.snoozed_until:
            times.append(alarm.due)
    return min(times)


def on_snooze(state: AlarmState, name: Alert, minutes: float, now: float) -> Step:
    until = now + 60 * min(minutes, ALARMS[name].max_snooze_min)
    state = _quieten(state, ALARMS[name].milder, until, now)
    state = _quieten(replace(state, snoozed_until={**state.snoozed_until, name: until}), (name,), until, now)
    return state, [Change(name, "snoozed")]


def on_treated(state: AlarmState, glucose: float | None, now: float, ago_s: float = 0) -> Step:
    """Quiets `low` and `low_soon`, and goes on doing so while glucose rises. Without either, it does nothing."""
    # A warning whose forecast has passed is no reason to eat, so carbs then are just a meal.
    treated = [
        name for name in TREATABLE if name in state.active and (state.active[name].level or name in state.snoozed_until)
    ]
    if not treated or ago_s >= TREATED_S:
        return state, []
    state = _quieten(state, TREATABLE, now - ago_s + TREATED_S, now)
    known_mgdl = math.inf if glucose is None else glucose
    return replace(state, recovery=Rise(known_mgdl, known_mgdl)), [Change(treated[0], "snoozed")]


def on_untreated(state: AlarmState, now: float) -> Step:
    """The carbs that quieted a low were taken back."""
    if state.recovery is None:
        return state, []
    snoozed = {  # a longer snooze is the wearer's own
        name: until for name, until in state.snoozed_until.items() if name not in TREATABLE or until > now + TREATED_S
    }
    return _settle(replace(state, snoozed_until=snoozed, recovery=None), dict(state.active), now)


def on_restart(state: AlarmState, now: float) -> AlarmState:
    """On the same steady clock. The outputs are new, so whatever was sounding is due again."""
    return replace(state, active={name: alarm._replace(due=now) for name, alarm in state.active.items()})


def on_reboot(state: AlarmState, saved_at: float, now: float, elapsed_s: float) -> AlarmState:
    """On a new steady clock. `elapsed_s` is by a wall clock that may have stood still, so it earns little trust."""
    shift = now - elapsed_s - saved_at
    snoozed: dict[Alert, float] = {
        name: until + shift for name, until in state.snoozed_until.items() if name != "urgent_low"
    }
    return AlarmState(
        min(state.no_data_at + shift, now + AFTER_BOOT_S),
        {name: Alarm(alarm.level, now, min(now, alarm.held + shift)) for name, alarm in state.active.items()},
        snoozed if elapsed_s >= 0 else {},
    )


def active_alarms(state: AlarmState, now: float) -> tuple[ActiveAlarm, ...]:
    return tuple(
        ActiveAlarm(
            name,
            state.active[name].level,
            snoozed_s=max(0.0, state.snoozed_until.get(name, now) - now),
            treated=state.recovery is not None and name in TREATABLE,
        )
        for name in ALARMS
        if name in state.active
    )


def _active_after(state: AlarmState, line: Line, glucose: float, now: float, rules: Rules) -> dict[Alert, Alarm]:
    active: dict[Alert, Alarm] = {}
    for name in ALARMS:
        if name in rules.silent or any(worse in active for worse in _worse_than(name)):
            continue
        alarm = state.active.get(name)
        if name in line.alerts and alarm:
            active[name] = alarm._replace(held=now)
        elif name in line.alerts and _may_start(name, state, line, now, rules):
            active[name] = Alarm(0, now, now)
        elif alarm and _lingers(name, glucose, now - alarm.held, rules.limits):
            active[name] = alarm._replace(level=0) if name in WARNINGS else alarm
        elif name == "low" and "urgent_low" in state.active and _lingers(name, glucose, 0, rules.limits):
            active[name] = Alarm(0, now, now)
    return active


def _may_start(name: Alert, state: AlarmState, line: Line, now: float, rules: Rules) -> bool:
    if name == "low_soon":
        if line.risk:
            return line.risk.low >= rules.min_chance or line.risk.urgent_low >= POSSIBLE_URGENT_LOW
        # An older model's chance says nothing of a higher limit, and in doubt a low sounds.
        return line.p_low is None or rules.limits.low > LOW_MGDL or line.p_low >= rules.min_chance
    if name in HIGHS and state.high_since is not None:
        return now - state.high_since >= rules.high_delay_s
    return True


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
    return absent_s < WARNING_LASTS_S


def _worse_than(name: Alert) -> list[Alert]:
    return [worse for worse, kind in ALARMS.items() if name in kind.milder]


def _quieten(state: AlarmState, names: tuple[Alert, ...], until: float, now: float) -> AlarmState:
    """A snooze that already lasts longer stays."""
    snoozed = {name: max(until, state.snoozed_until.get(name, until)) for name in names}
    active = {
        name: alarm._replace(level=0, due=now) if name in names else alarm for name, alarm in state.active.items()
    }
    return replace(state, active=active, snoozed_until={**state.snoozed_until, **snoozed})


def _follow_recovery(state: AlarmState, glucose: float) -> AlarmState:
    if "urgent_low" in state.active:
        return replace(state, recovery=Rise(glucose, glucose))  # in case this is the reading that ends it
    if state.recovery is None:
        return state
    lowest = min(state.recovery.lowest_mgdl, glucose)
    rising = glucose >= max(lowest + RISEN_MGDL, state.recovery.last_mgdl)
    return replace(state, recovery=Rise(lowest, glucose, rising))


def _settle(before: AlarmState, active: dict[Alert, Alarm], now: float, at_line: bool = False) -> Step:
    """Reports what has ended, and sounds what is due."""
    snoozed = {name: until for name, until in before.snoozed_until.items() if until > now}
    recovery = before.recovery
    out_of_urgent = "urgent_low" in before.active and "low" in active
    if recovery and (out_of_urgent or (recovery.rising and "low" not in snoozed)):
        snoozed |= {name: max(now + TREATED_S, snoozed.get(name, now)) for name in TREATABLE}
        recovery = Rise(recovery.last_mgdl, recovery.last_mgdl)

    changes = []
    for name in before.active:
        if name in active:
            continue
        family = (name, *_worse_than(name), *ALARMS[name].milder)
        gave_way = "no_data" in active and name not in MEASURED_LOWS
        if gave_way or any(other in active for other in family):
            changes.append(Change(name, "replaced"))
        else:
            changes.append(Change(name, "cleared"))
            snoozed = {other: until for other, until in snoozed.items() if other not in family}  # the next one sounds

    for name, alarm in active.items():
        may_sound = name not in WARNINGS or (at_line and alarm.held == now)
        if may_sound and name not in snoozed and now >= alarm.due:
            kind = ALARMS[name]
            level = min(kind.top_level, max(kind.first_level, alarm.level + 1))
            active[name] = Alarm(level, now + 60 * kind.repeat_min, alarm.held)
            changes.append(Change(name, "repeated" if name in before.active else "started", level))

    if "low" not in snoozed or "urgent_low" in active:
        recovery = None
    return replace(before, active=active, snoozed_until=snoozed, recovery=recovery), changes
