"""The simple forecasts that a model has to beat. Each takes readings and horizons, and looks only backwards."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.predictions import ByHorizon, Readings, Trace
from edge_runtime.evaluation.targets import MINUTE, reading_at
from edge_runtime.features.kalman import forward_states, transition
from edge_runtime.glucose import CEILING_MGDL, FLOOR_MGDL, LOW_WITHIN_MIN, TOLERANCE_S

STEP_MIN = 5
PLAIN_ALARM_MARGIN_MGDL = 10.0  # over the low limit
AR2_TARGET_BOTTOM_MGDL = 80.0

AR2_CENTRE_MGDL = 140.0
AR2_LIMITS_MGDL = (36.0, 400.0)
AR2_WEIGHTS = (1.716, -0.723)  # of the last step and the one before
AR2_CONE_SD = (0.020, 0.041, 0.061, 0.081, 0.099, 0.116, 0.132, 0.146, 0.159, 0.171, 0.182, 0.192, 0.201)

MOMENTUM_MIN = 15
MOMENTUM_MAX_RISE = 4.0
MOMENTUM_MAX_STEP_MGDL = 40.0


def last_value(readings: Readings, minutes: Sequence[int]) -> Trace:
    """No change. It warns as a sensor's own alarm set a little over the low limit would."""
    return Trace(
        readings,
        dict.fromkeys(minutes, readings.glucose),
        {},
        readings.glucose < readings.low_limits + PLAIN_ALARM_MARGIN_MGDL,
    )


def ar2(readings: Readings, minutes: Sequence[int]) -> Trace:
    """Nightscout's curve, its cone (which ends at 65 minutes) and its alarm."""
    now = np.where(readings.glucose >= AR2_LIMITS_MGDL[0], readings.glucose, np.nan)
    seeds = [np.log(seed / AR2_CENTRE_MGDL) for seed in (_five_minutes_ago(readings), now)]

    def shown(ahead_min: int, spread: float = 0.0) -> Floats:
        before, level = seeds
        for _ in range(ahead_min // STEP_MIN):
            before, level = level, AR2_WEIGHTS[0] * level + AR2_WEIGHTS[1] * before
        mgdl = AR2_CENTRE_MGDL * np.exp(level + spread)
        return np.asarray(np.clip(np.floor(mgdl + 0.5), *AR2_LIMITS_MGDL))

    cone = {STEP_MIN * step: 2 * sd for step, sd in enumerate(AR2_CONE_SD, 1)}
    loss = sum(np.log10(shown(ahead) / 120) ** 2 for ahead in range(5, 35, STEP_MIN)) / 5
    return Trace(
        readings,
        mean=ByHorizon(minutes, shown),
        band=ByHorizon(
            [ahead for ahead in minutes if ahead in cone],
            lambda ahead: (shown(ahead, -cone[ahead]), shown(ahead, cone[ahead])),
        ),
        low_soon=(loss > 0.05) & (shown(20) < AR2_TARGET_BOTTOM_MGDL),
    )


def _five_minutes_ago(readings: Readings) -> Floats:
    """As Nightscout finds it: the reading then, or else on the line back to one of the last 17.5 minutes."""
    times = readings.times
    glucose = readings.glucose
    earlier = np.searchsorted(times, times - TOLERANCE_S) - 1
    age_min = np.where(earlier >= 0, (times - times[earlier]) / MINUTE, np.inf)
    part = np.where(age_min > 9, STEP_MIN / age_min, 1)
    on_the_line = np.where(age_min <= 17.5, glucose + part * (glucose[earlier] - glucose), np.nan)
    measured = reading_at(times, glucose, -STEP_MIN)
    return np.where(np.isnan(measured) | (earlier < 0), on_the_line, measured)


def momentum(readings: Readings, minutes: Sequence[int]) -> Trace:
    """The last quarter of an hour's slope, faded out over the next: Loop's momentum, without its insulin and carbs."""
    slope = _recent_slope(readings)
    past_mark = readings.times / (STEP_MIN * MINUTE) % 1
    marks = np.where(past_mark > 0, 5, 4)  # the five-minute clock marks that span the next 15 minutes

    def at(ahead_min: int) -> Floats:
        minutes_of_slope = np.zeros(len(slope))
        for mark in range(1, 5):
            until = np.clip(STEP_MIN * (mark - past_mark), 0, ahead_min)
            since = np.clip(STEP_MIN * (mark - 1 - past_mark), 0, until)
            minutes_of_slope += (until - since) * np.clip((marks - 1 - mark + past_mark) / (marks - 2), 0, 1)
        return np.clip(readings.glucose + slope * minutes_of_slope, FLOOR_MGDL, CEILING_MGDL)

    return Trace(readings, ByHorizon(minutes, at), {}, at(LOW_WITHIN_MIN) < readings.low_limits)


def _recent_slope(readings: Readings) -> Floats:
    """By least squares, in mg/dL a minute. NaN unless three or more readings lie close together, with no jump."""
    times = readings.times
    glucose = readings.glucose
    index = np.arange(len(times))
    first = np.searchsorted(times, times - MOMENTUM_MIN * MINUTE)
    count = index - first + 1
    sums = np.zeros((4, len(times)))
    for back in range(int(count.max())):
        earlier = np.where(back < count, index - back, index)  # a reading outside the span adds 0 to each sum
        x = (times[earlier] - times) / MINUTE
        y = glucose[earlier] - glucose
        sums += (x, y, x * x, x * y)
    x, y, xx, xy = sums
    jumps = np.cumsum(np.abs(np.diff(glucose, prepend=glucose[:1])) > MOMENTUM_MAX_STEP_MGDL)
    usable = (count >= 3) & (times - times[first] < count * STEP_MIN * MINUTE) & (jumps == jumps[first])
    return np.asarray(
        np.minimum((count * xy - x * y) / np.where(usable, count * xx - x * x, np.nan), MOMENTUM_MAX_RISE)
    )


def kalman(readings: Readings, minutes: Sequence[int]) -> Trace:
    """The forward filter of Staal 2018, run on."""
    states = forward_states(readings.times.tolist(), readings.glucose.tolist())
    level, rate = np.fromiter(((state.level, state.rate) for state in states), (np.float64, 2)).T

    def at(ahead_min: int) -> Floats:
        return np.asarray(np.clip(level + rate * transition(ahead_min * MINUTE).reach_min, FLOOR_MGDL, CEILING_MGDL))

    return Trace(readings, ByHorizon(minutes, at), {}, at(LOW_WITHIN_MIN) < readings.low_limits)


class Baseline(NamedTuple):
    label: str
    trace: Callable[[Readings, Sequence[int]], Trace]


BASELINES = {
    "last_value": Baseline("last value", last_value),
    "ar2": Baseline("Nightscout AR2", ar2),
    "momentum": Baseline("momentum", momentum),
    "kalman": Baseline("Kalman filter", kalman),
}
