"""What the charts draw, in minutes from now and mg/dL. No I/O."""

from bisect import bisect_left
from typing import NamedTuple

from edge_runtime.display.summary import AHEAD_MIN, PAST_MIN, fresh_line, minutes_from_now
from edge_runtime.forecast.line import Forecast
from edge_runtime.status import ReceiverStatus

MATCH_MIN = 2.5  # a forecast is judged by the reading this close to its target


class Point(NamedTuple):
    minute: float
    mgdl: float


class Spread(NamedTuple):
    """Without a band, `low` and `high` are the mean."""

    minute: float
    mean: float
    low: float
    high: float


def past(view: ReceiverStatus) -> list[Point]:
    points = (Point(minutes_from_now(view, reading.time), reading.glucose_mgdl) for reading in view.readings)
    return [point for point in points if -PAST_MIN <= point.minute <= MATCH_MIN]


def future(view: ReceiverStatus) -> list[Spread]:
    line = fresh_line(view)
    if line is None or line.forecast is None or line.glucose is None:
        return []
    origin = minutes_from_now(view, line.time)
    ahead = [_spread(line.forecast, origin, minutes) for minutes in line.forecast.minutes if minutes <= AHEAD_MIN]
    return [Spread(origin, line.glucose, line.glucose, line.glucose), *ahead]


def hindsight(view: ReceiverStatus, minutes: int) -> list[tuple[Spread, float]]:
    """Each forecast that was made `minutes` ahead, with the reading that then came."""
    points = past(view)
    pairs = []
    for line in view.lines:
        if line.forecast and minutes in line.forecast.minutes:
            spread = _spread(line.forecast, minutes_from_now(view, line.time), minutes)
            after = bisect_left(points, (spread.minute,))
            near = [(abs(minute - spread.minute), mgdl) for minute, mgdl in points[max(0, after - 1) : after + 1]]
            if near and min(near)[0] <= MATCH_MIN:
                pairs.append((spread, min(near)[1]))
    return pairs


def _spread(forecast: Forecast, origin: float, minutes: int) -> Spread:
    index = forecast.minutes.index(minutes)
    low, high = forecast.low or forecast.mean, forecast.high or forecast.mean
    return Spread(origin + minutes, forecast.mean[index], low[index], high[index])
