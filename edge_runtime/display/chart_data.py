"""What the charts draw, in minutes from now and mg/dL. No I/O."""

from bisect import bisect_left
from datetime import datetime, timedelta
from typing import NamedTuple

from edge_runtime.display.situation import Situation
from edge_runtime.forecast.line import Forecast
from edge_runtime.glucose import TOLERANCE_S
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import Event

PAST_MIN = 180
AHEAD_MIN = 120
DAY_MIN = 24 * 60
DEPTH_WITHIN_MIN = 60  # how far ahead the depth of a low looks
LIMIT_TO_LOWEST_MIN = 15  # only for drawing: the model gives a low's depth, but not when it is deepest
MATCH_MIN = TOLERANCE_S / 60


class Point(NamedTuple):
    minute: float
    mgdl: float


class Spread(NamedTuple):
    """Without a band, `low` and `high` are the mean."""

    minute: float
    mean: float
    low: float
    high: float


def minutes_from_now(status: ReceiverStatus, time: datetime) -> float:
    return (Event(time).instant - Event(status.now).instant) / 60


def time_at(status: ReceiverStatus, minute: float) -> datetime:
    """By the wearer's clock."""
    if status.now.tzinfo is None:
        return status.now + timedelta(minutes=minute)
    return datetime.fromtimestamp(status.now.timestamp() + 60 * minute, status.now.tzinfo)


def past(status: ReceiverStatus, minutes: float = PAST_MIN) -> list[Point]:
    points = (Point(minutes_from_now(status, reading.time), reading.glucose_mgdl) for reading in status.readings)
    return [point for point in points if -minutes <= point.minute <= MATCH_MIN]


def future(status: ReceiverStatus, situation: Situation) -> list[Spread]:
    line = situation.line
    if line is None or line.forecast is None or line.glucose is None:
        return []
    origin = minutes_from_now(status, line.time)
    ahead = [_spread(line.forecast, origin, minutes) for minutes in line.forecast.minutes if minutes <= AHEAD_MIN]
    return [Spread(origin, line.glucose, line.glucose, line.glucose), *ahead]


def fall(status: ReceiverStatus, situation: Situation) -> list[Point]:
    """The way down, if the low comes. For a model that gives no risk, it is the lower edge of the band."""
    spreads = future(status, situation)
    if situation.kind not in ("low_soon", "near_low") or not spreads:
        return []
    start = Point(spreads[0].minute, spreads[0].mean)
    risk = situation.risk
    if risk and risk.minutes_to_low is not None and risk.lowest is not None:
        crossing = start.minute + risk.minutes_to_low
        return [start, Point(crossing, risk.limit), Point(crossing + LIMIT_TO_LOWEST_MIN, risk.lowest)]
    edge = [Point(each.minute, each.low) for each in spreads if each.minute - start.minute <= DEPTH_WITHIN_MIN]
    lowest = min(edge, key=lambda point: point.mgdl)
    return edge[: edge.index(lowest) + 1] if lowest.mgdl < status.limits.low else []


def hindsight(status: ReceiverStatus, minutes: int) -> list[tuple[Spread, float]]:
    """Each forecast that was made `minutes` ahead, with the reading that then came."""
    points = past(status)
    pairs = []
    for line in status.lines:
        if line.forecast and minutes in line.forecast.minutes:
            spread = _spread(line.forecast, minutes_from_now(status, line.time), minutes)
            after = bisect_left(points, (spread.minute,))
            near = [(abs(minute - spread.minute), mgdl) for minute, mgdl in points[max(0, after - 1) : after + 1]]
            if near and min(near)[0] <= MATCH_MIN:
                pairs.append((spread, min(near)[1]))
    return pairs


def _spread(forecast: Forecast, origin: float, minutes: int) -> Spread:
    index = forecast.minutes.index(minutes)
    low = forecast.low or forecast.mean
    high = forecast.high or forecast.mean
    return Spread(origin + minutes, forecast.mean[index], low[index], high[index])
