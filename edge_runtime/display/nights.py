"""The evening's look at the night ahead, and the morning's look back. No I/O."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from edge_runtime.display.chart_data import Point, minutes_from_now, past, time_at
from edge_runtime.display.situation import Situation
from edge_runtime.display.time_in_range import stretches
from edge_runtime.display.wording import ALERT_WORDS, duration, glucose_with_unit, odds
from edge_runtime.forecast.risk import is_bedtime
from edge_runtime.status import ReceiverStatus
from firmware_bridge.units import Unit, show_glucose

MORNING = timedelta(hours=5)  # how long after the night's end it is shown
ONE_DAY = timedelta(days=1)
MIN_MISSING_MIN = 30  # less time than this without readings is not worth a sentence


@dataclass(frozen=True, slots=True)
class Tonight:
    chance: str  # empty where the forecast gives none
    hearing: str  # whether an alarm can wake someone, without the page


@dataclass(frozen=True, slots=True)
class LastNight:
    start_min: float
    end_min: float
    points: list[Point]
    sentences: list[str]
    alarms: list[str]


def tonight(status: ReceiverStatus, situation: Situation, unit: Unit) -> Tonight | None:
    if not is_bedtime(3600 * status.now.hour + 60 * status.now.minute):
        return None
    risk = situation.risk
    chance = ""
    if risk and risk.night is not None and not situation.concerns_a_low:  # a small figure would contradict the warning
        limit = show_glucose(risk.limit, unit)
        chance = f"Chance of 15 minutes under {limit} in the next 7 hours: {odds(risk.night)}."
    if status.audible:
        return Tonight(chance, "The receiver can sound an alarm.")
    return Tonight(chance, "The receiver has nothing that can wake you.")


def last_night(status: ReceiverStatus, unit: Unit) -> LastNight | None:
    schedule = status.schedule
    end = _latest(datetime.combine(status.now, schedule.night_until, status.now.tzinfo), status.now)
    start = _latest(datetime.combine(end, schedule.night_from, end.tzinfo), end)
    if status.now - end >= MORNING:
        return None
    start_min = minutes_from_now(status, start)
    end_min = minutes_from_now(status, end)
    points = [point for point in past(status, -start_min) if point.minute < end_min]
    if not points:
        return None

    limit = schedule.night.limits.low
    lowest = min(points, key=lambda point: point.mgdl)
    measured = stretches(points, status.spacing_s)
    low_min = sum(each.minutes for each in measured if each.mgdl < limit)
    missing_min = end_min - start_min - sum(each.minutes for each in measured)
    is_off_scale = any(each.limit == "low" and each.glucose_mgdl == lowest.mgdl for each in status.readings)
    value = "LOW" if is_off_scale else glucose_with_unit(lowest.mgdl, unit)
    sentences = [f"Lowest: {value} at {time_at(status, lowest.minute):%H:%M}."]
    if low_min:
        sentences.append(f"Under {show_glucose(limit, unit)} for {duration(60 * max(1, round(low_min)))}.")
    else:
        sentences.append(f"No reading under {show_glucose(limit, unit)}.")
    if missing_min >= MIN_MISSING_MIN:
        sentences.append(f"No readings for {duration(60 * missing_min)}.")
    return LastNight(start_min, end_min, points, sentences, alarms_between(status, start_min, end_min))


def alarms_between(status: ReceiverStatus, start_min: float, end_min: float) -> list[str]:
    """The alarms that started, each with its time."""
    starts = [(minutes_from_now(status, event.time), event.alarm) for event in status.alarm_starts]
    return [
        f"{time_at(status, minute):%H:%M} {ALERT_WORDS[alarm]}"
        for minute, alarm in starts
        if alarm != "test" and start_min <= minute <= end_min
    ]


def _latest(same_day: datetime, until: datetime) -> datetime:
    """That time of day, on the day before if it has not yet come."""
    return same_day if same_day <= until else same_day - ONE_DAY
