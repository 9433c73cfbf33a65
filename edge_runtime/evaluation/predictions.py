"""One person's readings, and what a model or a baseline said at each of them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.evaluation.targets import DAY, has_history, reading_at, spacing_s

CLOCK_ZERO = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Readings:
    times: Floats  # seconds, strictly rising
    clock: Floats  # the same moments on the wearer's own clock, in seconds from CLOCK_ZERO
    glucose: Floats

    @cached_property
    def owed(self) -> Flags:
        return has_history(self.times)

    @cached_property
    def spacing_s(self) -> float:
        return spacing_s(self.times)

    @property
    def days(self) -> float:
        """How long the sensor was reporting, which leaves out the gaps."""
        return len(self.times) * self.spacing_s / DAY

    def clock_time(self, index: int) -> datetime:
        return CLOCK_ZERO + timedelta(seconds=float(self.clock[index]))


class Pairs(NamedTuple):
    """At each origin that counts: the reading that came, the one at the origin, and the forecast with its band."""

    origin: Floats  # its time
    truth: Floats
    last: Floats
    mean: Floats
    low: Floats
    high: Floats

    def among(self, chosen: Flags) -> "Pairs":
        return Pairs(*(values[chosen] for values in self))


@dataclass(frozen=True)
class Trace:
    """The arrays of each horizon in minutes have an entry for each reading: NaN where nothing was said."""

    readings: Readings
    mean: dict[int, Floats]
    band: dict[int, tuple[Floats, Floats]]
    low_soon: Flags
    p_low: Floats | None = None

    def pairs(self, minutes: int) -> Pairs:
        """The last value stands in for a forecast that was not given, so declining hard cases gains nothing."""
        times, glucose = self.readings.times, self.readings.glucose
        truth = reading_at(times, glucose, minutes)
        mean = _filled(self.mean.get(minutes, glucose), glucose)
        low, high = (_filled(edge, mean) for edge in self.band.get(minutes, (mean, mean)))
        return Pairs(times, truth, glucose, mean, low, high).among(self.readings.owed & np.isfinite(truth))


def _filled(values: Floats, stand_in: Floats) -> Floats:
    return np.where(np.isnan(values), stand_in, values)
