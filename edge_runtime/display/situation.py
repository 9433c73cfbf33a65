"""The one state from which the banners, the headline, the words and the chart are all made. No I/O."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from edge_runtime.alarms.machine import RISEN_MGDL
from edge_runtime.forecast.alerts import measured
from edge_runtime.forecast.line import Alert, Line, Risk
from edge_runtime.glucose import LOW_MGDL
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import Event, Reading

Kind = Literal["no_reading", "urgent_low", "low", "low_soon", "near_low", "high", "high_soon", "in_range"]

LOW_KINDS: tuple[Kind, ...] = ("urgent_low", "low", "low_soon", "near_low")
POSSIBLE_CHANCE = 0.1
NEAR_MIN = 20  # a fall that would cross the limit this soon is not called safe, whatever the model says
MIN_RATE_SPAN_S = 4 * 60
MAX_RATE_SPAN_S = 16 * 60


@dataclass(frozen=True, slots=True)
class Situation:
    kind: Kind
    reading: Reading | None = None  # the one that is shown as the present
    line: Line | None = None  # that reading's, unless its time is in doubt
    held: bool = False  # the reading is back across the limit, but the alarm has not ended
    rate: float | None = None  # mg/dL a minute
    risk: Risk | None = None
    chance: float | None = None  # of going under the wearer's own limit in 30 minutes

    @property
    def concerns_a_low(self) -> bool:
        return self.kind in LOW_KINDS


def situation_of(status: ReceiverStatus) -> Situation:
    if status.doubtful_low:
        low = status.doubtful_low
        is_urgent = "urgent_low" in measured(low.glucose_mgdl, low.limit, status.limits)
        return Situation("urgent_low" if is_urgent else "low", low)
    line = status.line
    if line is None or line.glucose is None:
        return Situation("no_reading")

    # Just after the day's limits have given way to the night's, the line's chances are about another limit.
    risk = line.risk if line.risk and line.risk.limit == status.limits.low else None
    chance = risk.low if risk else line.p_low if status.limits.low == LOW_MGDL else None
    rate = rate_since_turn(line, status.lines)
    conditions: set[Alert] = {*measured(line.glucose, line.limit, status.limits)}
    conditions |= {*line.alerts} & {"low_soon", "high_soon"}
    alarms = {alarm.alarm for alarm in status.alarms}
    is_near_low = (
        "low_soon" in alarms
        or (chance or 0) >= POSSIBLE_CHANCE
        or line.glucose + (rate or 0) * NEAR_MIN < status.limits.low
    )
    candidates: dict[Kind, bool] = {  # the gravest first
        "urgent_low": "urgent_low" in conditions | alarms,
        "low": "low" in conditions | alarms,
        "low_soon": "low_soon" in conditions,
        "high": "high" in conditions | alarms,
        "near_low": is_near_low,
        "high_soon": "high_soon" in conditions,
        "in_range": True,
    }
    kind = next(kind for kind, holds in candidates.items() if holds)
    held = kind in alarms and kind not in conditions
    return Situation(kind, Reading(line.time, line.glucose, line.limit), line, held, rate, risk, chance)


def rate_since_turn(line: Line, lines: tuple[Line, ...]) -> float | None:
    """The line's own trend spans a quarter of an hour, so it calls a dip and a climb "steady". This does not."""
    if line.trend is None or line.glucose is None:
        return None
    now = Event(line.time).instant
    recent = takewhile(lambda each: now - Event(each.time).instant <= MAX_RATE_SPAN_S, reversed(lines))
    earlier = []  # seconds ago and mg/dL, the newest first
    for each in recent:
        ago_s = now - Event(each.time).instant
        if each.glucose is not None and ago_s >= MIN_RATE_SPAN_S:
            earlier.append((ago_s, each.glucose))
        if each.trend is None:  # the trace has a break before this reading
            break
    turns = [pick(earlier, key=lambda point: point[1]) for pick in (min, max)] if earlier else []
    for ago_s, mgdl in sorted(turns):
        if abs(line.glucose - mgdl) >= RISEN_MGDL:
            rate = (line.glucose - mgdl) * 60 / ago_s
            last_ago_s, last_mgdl = earlier[0]
            last_rate = (line.glucose - last_mgdl) * 60 / last_ago_s
            return min(rate, last_rate) if rate < 0 else rate  # a fall that is speeding up shows at once
    return line.trend
