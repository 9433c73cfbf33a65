"""What a forecast is scored against: raw readings, never smoothed or interpolated. `times` are rising seconds."""

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.model.heads import LOW_MGDL, LOW_WITHIN_MIN

MINUTE, DAY = 60.0, 86400.0
TOLERANCE_S = 150.0
GAP_SPACINGS = 2.5  # a longer wait for a reading is a gap


def nearest_value(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """The value within 2.5 minutes of each wanted time, else NaN. Of two equally near, the earlier."""
    if not len(times):
        return np.full(np.shape(wanted), np.nan)
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(wanted - times[before]) <= np.abs(times[after] - wanted), before, after)
    return np.where(np.abs(times[nearest] - wanted) <= TOLERANCE_S, values[nearest], np.nan)


def reading_at(times: Floats, glucose: Floats, minutes: float) -> Floats:
    """For each reading, the one that came `minutes` later, or NaN."""
    return nearest_value(times, glucose, times + minutes * MINUTE)


def spacing_s(times: Floats) -> float:
    """The usual time between readings; five minutes if there are too few to tell."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 5 * MINUTE


def has_history(times: Floats) -> Flags:
    """Where a forecast is owed: the past hour holds 11 readings, or 4 on a 15-minute sensor."""
    in_past_hour = np.arange(len(times)) + 1 - np.searchsorted(times, times - (60 * MINUTE - TOLERANCE_S))
    return in_past_hour >= (11 if spacing_s(times) < 7 * MINUTE else 4)


def any_within(marks: Floats, times: Floats, seconds: float) -> Flags:
    """Whether one of the rising `marks` lies after each time, and at most `seconds` after it."""
    return np.searchsorted(marks, times + seconds, "right") > np.searchsorted(marks, times, "right")


def low_follows(times: Floats, glucose: Floats) -> Flags:
    """What `p_low` is the chance of: a reading under 70 in the next 30 minutes."""
    return any_within(times[glucose < LOW_MGDL], times, LOW_WITHIN_MIN * MINUTE + TOLERANCE_S)
