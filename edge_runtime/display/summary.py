"""The receiver's state in plain words, for the page and the terminal view alike. No I/O."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.display.wording import ALERT_WORDS, band_of, headline_minutes, trend_of, value_of
from edge_runtime.forecast.line import STATUS_WORDS, Line
from edge_runtime.glucose import LOW_MGDL
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import Event
from firmware_bridge.units import UNIT_LABELS, Unit, show_glucose

PAST_MIN, AHEAD_MIN = 180, 120
NEVER_FRESH_S = 20 * 60  # the forecaster says "stale" sooner, by the sensor's spacing; this holds if it does not

Level = Literal["in_range", "low", "high", "stale"]


@dataclass(frozen=True, slots=True)
class Glance:
    level: Level
    title: str
    value: str
    arrow: str
    caption: str
    age: str
    outlook: str
    outlook_detail: str
    warning: bool
    ahead: list[tuple[str, str, str]]  # when, the mean and the band
    link: str


def glance(view: ReceiverStatus, unit: Unit) -> Glance:
    line = fresh_line(view)
    shown = line or (view.lines[-1] if view.lines else None)
    trend = trend_of(line.trend if line else None)
    level, title = _level(view, line)
    outlook, detail = _outlook(view, line, unit)
    return Glance(
        level=level,
        title=title,
        value=value_of(shown, unit) if shown else "--",
        arrow=trend.arrow,
        caption=" · ".join(filter(None, (UNIT_LABELS[unit], trend.words))),
        age=_age(view),
        outlook=outlook,
        outlook_detail=detail,
        warning=level == "low" or bool(line and "low_soon" in line.alerts),
        ahead=_ahead(line, unit) if line else [],
        link=f"{view.source}: {view.link.state}" + (f" ({view.link.detail})" if view.link.detail else ""),
    )


def fresh_line(view: ReceiverStatus) -> Line | None:
    """The newest line, if it may be shown as the present."""
    if view.line is None or view.line.glucose is None or view.age_s is None or view.age_s > NEVER_FRESH_S:
        return None
    return view.line


def minutes_from_now(view: ReceiverStatus, time: datetime) -> float:
    return (Event(time).instant - Event(view.now).instant) / 60


def alarm_words(view: ReceiverStatus, alarm: ActiveAlarm, unit: Unit) -> tuple[str, str]:
    """A title, and what lies behind it."""
    title = "Alarm test" if alarm.alarm == "test" else ALERT_WORDS[alarm.alarm]
    if not alarm.level:
        return title, f"Snoozed for another {duration(max(alarm.snoozed_s, 60))}"
    limits = view.limits
    return title, {
        "urgent_low": f"Went under {_glucose(limits.urgent_low, unit)}",
        "low": f"Went under {_glucose(limits.low, unit)}",
        "low_soon": f"May go under {_glucose(limits.low, unit)}",
        "high": f"Went over {_glucose(limits.high, unit)}",
        "high_soon": f"May go over {_glucose(limits.high, unit)}",
        "no_data": "A low would not be noticed",
        "test": "This is only a test",
    }[alarm.alarm]


def duration(seconds: float) -> str:
    hours, minutes = divmod(int(seconds // 60), 60)
    if hours >= 48:
        return f"{hours // 24} days"
    return " ".join(f"{count} {name}" for count, name in ((hours, "h"), (minutes, "min")) if count)


def _glucose(mgdl: float, unit: Unit) -> str:
    return f"{show_glucose(mgdl, unit)} {UNIT_LABELS[unit]}"


def _level(view: ReceiverStatus, line: Line | None) -> tuple[Level, str]:
    if line is None or line.glucose is None:
        if view.line and view.line.status == "sensor_error":
            return "stale", "Sensor fault"
        return "stale", "No recent reading" if view.lines else "Waiting for a reading"
    if line.glucose < view.limits.urgent_low:
        return "low", "Urgent low"
    if line.glucose < view.limits.low or line.limit == "low":
        return "low", "Low"
    if line.glucose > view.limits.high or line.limit == "high":
        return "high", "High"
    return "in_range", "Within your limits"


def _age(view: ReceiverStatus) -> str:
    if view.age_s is None:
        return "age unknown" if view.lines else ""
    return "just now" if view.age_s < 60 else f"{duration(view.age_s)} ago"


def _outlook(view: ReceiverStatus, line: Line | None, unit: Unit) -> tuple[str, str]:
    if line is None:
        return "No forecast", "There is no fresh reading. Check the sensor's own app, or use a meter."
    if _level(view, line)[0] == "low":
        return "You are low now", "Go by your own plan for a low, whatever the forecast shows."
    if line.forecast is None:
        return "No forecast", f"{STATUS_WORDS[line.status].capitalize()}."
    warned = "low_soon" in line.alerts
    if line.p_low is None:
        return "A low may be coming" if warned else "Forecast", "This model gives no chance of a low."
    if line.p_low >= 0.6:
        outlook = "A low is likely"
    elif warned:
        outlook = "A low may be coming"
    else:
        outlook = "A low is possible" if line.p_low >= 0.1 else "A low is unlikely"
    limit = show_glucose(LOW_MGDL, unit)
    return outlook, f"Chance of going under {limit} in the next 30 minutes: {_odds(line.p_low)}."


def _odds(chance: float) -> str:
    if chance < 0.01:
        return "under 1 in 100"
    if chance < 0.095:
        return f"about {round(chance * 100)} in 100"
    return f"about {max(1, round(chance * 10))} in 10" if chance < 0.95 else "over 9 in 10"


def _ahead(line: Line, unit: Unit) -> list[tuple[str, str, str]]:
    if not (forecast := line.forecast):
        return []
    indexes = {minutes: forecast.minutes.index(minutes) for minutes in headline_minutes(forecast.minutes)}
    return [
        (f"in {duration(minutes * 60)}", show_glucose(forecast.mean[index], unit), band_of(forecast, index, unit))
        for minutes, index in indexes.items()
    ]
