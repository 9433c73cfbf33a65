"""The context inputs that are read from the daily profile, as tables. A released one never changes its meaning."""

import math
from typing import Literal, NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.daily_profile import (
    ORDINARY,
    ORDINARY_SPREAD_MGDL,
    PRIOR_SLOTS,
    RATE_LAGS,
    SLOT_S,
    SLOTS,
    DailyProfile,
    Days,
    Quantity,
    kind_of_day,
)

# How a quantity's mean over a span becomes a number of about unit size. The gain multiplies the result.
Transform = Literal["plain", "less_overall", "log_over_overall", "root", "root_over_usual"]
Spans = tuple[tuple[int, int], ...]  # in slots from now: after the first, up to and with the second


class ProfileInput(NamedTuple):
    """One number for each of its spans."""

    quantity: Quantity
    days: Days | None  # None is the days like today: working days or weekends
    spans: Spans
    prior_days: float
    transform: Transform
    gain: float
    shift: float = 0.0

    @property
    def names(self) -> list[str]:
        days = "alike" if self.days is None else self.days.name.lower()
        minutes = SLOT_S // 60
        return [f"{self.quantity.name.lower()} {days} {minutes * a}..{minutes * b}" for a, b in self.spans]


FINE: Spans = ((-12, -4), (-4, 1), (0, 4), (3, 8), (6, 13), (12, 19), (18, 25))
MEDIUM: Spans = ((-12, 0), (0, 6), (6, 12), (12, 24))
COARSE: Spans = ((-18, 0), (0, 9), (9, 24))

NEXT_HOURS = (
    ProfileInput(Quantity.RATE, Days.MONTH, FINE, 4, "plain", 1 / 1.2),
    ProfileInput(Quantity.RATE, Days.RECENT, MEDIUM, 2, "plain", 1 / 1.2),
    ProfileInput(Quantity.RATE, None, MEDIUM, 4, "plain", 1 / 1.2),
    ProfileInput(Quantity.LEVEL, Days.MONTH, ((-3, 3), (9, 15), (21, 27)), 2, "less_overall", 1 / 15),
    ProfileInput(Quantity.LEVEL, Days.RECENT, ((-3, 3), (15, 27)), 1, "less_overall", 1 / 20),
    ProfileInput(Quantity.RISE, Days.MONTH, MEDIUM, 3, "log_over_overall", 3),
    ProfileInput(Quantity.RATE_SQUARED, Days.MONTH, COARSE, 3, "log_over_overall", 2),
    ProfileInput(Quantity.LOW, Days.MONTH, ((-3, 12),), 3, "root", 10, -1),
    ProfileInput(Quantity.CARBS, Days.MONTH, COARSE, 3, "root_over_usual", 10),
)
USUAL_BOLUSES = (ProfileInput(Quantity.BOLUS, Days.MONTH, COARSE, 3, "root_over_usual", 10),)
NEXT_NIGHT = (
    ProfileInput(Quantity.LOW, Days.MONTH, ((0, 42), (42, 84)), 3, "root", 10, -1),
    ProfileInput(Quantity.LOW, Days.RECENT, ((0, 84),), 2, "root", 10, -1),
    ProfileInput(Quantity.LEVEL, Days.MONTH, ((30, 54), (54, 84)), 2, "less_overall", 1 / 15),
    ProfileInput(Quantity.LEVEL, Days.RECENT, ((30, 84),), 1, "less_overall", 1 / 20),
)

PERSON_NAMES = (
    "days seen",
    "mean",
    "spread",
    "roughness",
    "share low",
    *(f"rate autocorrelation {lag * SLOT_S // 60}" for lag in RATE_LAGS[1:]),
)


def person(profile: DailyProfile) -> Floats:
    """The numbers of `PERSON_NAMES`, which hold all day."""
    mean = profile.overall[Quantity.LEVEL]
    prior_squares = PRIOR_SLOTS * (ORDINARY[Quantity.LEVEL] ** 2 + ORDINARY_SPREAD_MGDL**2)
    variance = (profile.level_squares + prior_squares) / (profile.slots_seen + PRIOR_SLOTS) - mean**2
    rate_squares = profile.rate_products[0] + PRIOR_SLOTS * ORDINARY[Quantity.RATE_SQUARED]
    return np.array(
        [
            math.log1p(profile.slots_seen / SLOTS) - 2,
            (mean - ORDINARY[Quantity.LEVEL]) / 25,
            (math.sqrt(max(variance, 0.0)) - ORDINARY_SPREAD_MGDL) / 15,
            np.log(profile.overall[Quantity.RATE_SQUARED] / ORDINARY[Quantity.RATE_SQUARED]),
            np.sqrt(profile.overall[Quantity.LOW]) * 10 - 1,
            *(4 * profile.rate_products[1:] / rate_squares),
        ]
    )


def by_slot(profile: DailyProfile, table: tuple[ProfileInput, ...]) -> Floats:
    """A row of the table's numbers for each slot of today."""
    return np.column_stack([_column(profile, entry, span) for entry in table for span in entry.spans])


def _column(profile: DailyProfile, entry: ProfileInput, span: tuple[int, int]) -> Floats:
    days = kind_of_day(profile.today) if entry.days is None else entry.days
    value = profile.mean_over(days, entry.quantity, span, entry.prior_days)
    match entry.transform:
        case "less_overall":
            value = value - profile.overall[entry.quantity]
        case "log_over_overall":
            value = np.log(value / profile.overall[entry.quantity])
        case "root":
            value = np.sqrt(value)
        case "root_over_usual":
            value = np.sqrt(value / profile.usual_amounts[entry.quantity.name.lower()])
    return value * entry.gain + entry.shift
