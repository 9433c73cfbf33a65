"""The clinical constants, and how a forecast is matched with the raw readings that followed it.

`times` are rising seconds. A target is never smoothed or interpolated.
"""

import numpy as np

from edge_runtime.arrays import Flags, Floats

LOW_MGDL = 70.0
URGENT_LOW_MGDL = 54.0
HIGH_MGDL = 250.0
FLOOR_MGDL = 20.0  # no forecast starts from, or goes to, a value outside these two
CEILING_MGDL = 600.0

LOW_WITHIN_MIN = 30  # how far ahead the chance of a low looks
TOLERANCE_S = 150.0  # how far from its wanted time a target may be
DAY_S = 86400


def nearest_value(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """The value within 2.5 minutes of each wanted time, else NaN. Of two equally near, the earlier."""
    if not len(times):
        return np.full(np.shape(wanted), np.nan)
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(wanted - times[before]) <= np.abs(times[after] - wanted), before, after)
    return np.where(np.abs(times[nearest] - wanted) <= TOLERANCE_S, values[nearest], np.nan)


def any_within(marks: Floats, times: Floats, seconds: float) -> Flags:
    """Whether one of the rising `marks` lies after each time, and at most `seconds` after it."""
    return np.searchsorted(marks, times + seconds, "right") > np.searchsorted(marks, times, "right")
