"""How far logged insulin lowers a forecast.

In recordings a dose mostly announces a meal, so whatever learns from doses raises its forecast at one. The shipped
network and its learner therefore never see insulin, and this fall is taken off afterwards. It cannot be negative.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.treatments import RecentTreatments
from edge_runtime.glucose import LOW_WITHIN_MIN
from edge_runtime.model.outcomes import NIGHT_S

PEAK_S = 55 * 60.0  # of a rapid insulin's action
ACTS_FOR_S = 8 * 3600.0  # by then 0.2% of a dose is left


class InsulinFall(NamedTuple):
    """In mg/dL."""

    by_horizon: Floats
    in_half_hour: float
    in_night: float


class InsulinEffect:
    """Insulin passes through two equal compartments, so that its action rises to a peak and then fades.

    With times counted in peaks, exp(-t) of a dose is still in the first, and t exp(-t) is in the second.
    """

    def __init__(self, mgdl_per_unit: float, horizons_min: Sequence[int]) -> None:
        ahead = np.array([*(60.0 * minutes for minutes in (*horizons_min, LOW_WITHIN_MIN)), NIGHT_S]) / PEAK_S
        # What a unit that is now in the first compartment, and one in the second, will have done by each time ahead.
        self._falls = mgdl_per_unit * np.array([1 - (1 + ahead) * np.exp(-ahead), 1 - np.exp(-ahead)])

    def fall(self, treatments: RecentTreatments, now: float) -> InsulinFall:
        """From the part of each logged dose that has yet to act."""
        in_first = 0.0
        in_second = 0.0
        for instant, units, _ in treatments.during("bolus", now - ACTS_FOR_S, now):
            age = (now - instant) / PEAK_S
            in_first += units * math.exp(-age)
            in_second += units * age * math.exp(-age)
        mgdl = np.dot((in_first, in_second), self._falls)
        return InsulinFall(mgdl[:-2], mgdl.item(-2), mgdl.item(-1))
