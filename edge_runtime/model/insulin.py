"""How far logged insulin lowers a forecast.

In recordings a dose mostly announces a meal, so whatever learns from doses raises its forecast at one. The shipped
network and its learner therefore never see insulin, and this fall is taken off afterwards. It cannot be negative.
"""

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
    def __init__(self, mgdl_per_unit: float, horizons_min: Sequence[int]) -> None:
        self._mgdl_per_unit = mgdl_per_unit
        self._ahead_s = np.array([*(60.0 * minutes for minutes in (*horizons_min, LOW_WITHIN_MIN)), NIGHT_S])
        self._no_fall = InsulinFall(np.zeros(len(horizons_min)), 0.0, 0.0)

    def fall(self, treatments: RecentTreatments, now: float) -> InsulinFall:
        """From the part of each logged dose that has yet to act, and will by each time ahead."""
        doses = treatments.during("bolus", now - ACTS_FOR_S, now)
        if not doses or not self._mgdl_per_unit:
            return self._no_fall
        units = np.array([amount for _, amount, _ in doses])
        age_s = np.array([[now - instant] for instant, _, _ in doses])
        mgdl = self._mgdl_per_unit * units @ (_share_left(age_s) - _share_left(age_s + self._ahead_s))
        return InsulinFall(mgdl[:-2], mgdl.item(-2), mgdl.item(-1))


def _share_left(age_s: Floats) -> Floats:
    """Insulin passes through two equal compartments, so that its action rises to the peak and then fades."""
    age = age_s / PEAK_S
    left: Floats = (1 + age) * np.exp(-age)
    return left
