"""What a forecast is scored against: raw readings, never smoothed or interpolated. `times` are rising seconds."""

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.glucose import LOW_MGDL, LOW_WITHIN_MIN, TOLERANCE_S, any_within, nearest_value

MINUTE = 60.0
DAY = 86400.0
TARGET_TOP_MGDL = 180.0  # of the consensus target range
GAP_SPACINGS = 2.5  # a longer wait for a reading is a gap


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


def low_follows(times: Floats, glucose: Floats) -> Flags:
    """What `p_low` is the chance of: a reading under 70 in the next 30 minutes."""
    return any_within(times[glucose < LOW_MGDL], times, LOW_WITHIN_MIN * MINUTE + TOLERANCE_S)
