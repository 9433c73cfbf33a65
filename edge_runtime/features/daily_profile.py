"""What this person's days are usually like, by time of day. It takes in each day at the next one's first reading."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.features.readings import STUCK_ABOVE_MGDL, STUCK_S, STUCK_SPREAD_MGDL, RecentReadings
from edge_runtime.features.treatments import TREATMENT_KINDS, RecentTreatments
from edge_runtime.glucose import DAY_S, LOW_MGDL
from firmware_bridge.events import TreatmentKind

SLOT_S = 300
SLOTS = DAY_S // SLOT_S
MAX_BRIDGED_GAP_S = 1200.0
MAX_RATE_MGDL = 30.0  # a slot; a sensor's step must not pass for a habit


class Quantity(IntEnum):
    """What the profile sums in each slot. Rates are in mg/dL a slot."""

    SEEN = 0  # 1 where readings cover the slot
    LEVEL = 1
    RATE = 2
    RISE = 3  # the rate where it is positive
    RATE_SQUARED = 4
    LOW = 5  # 1 where the level is under 70
    CARBS = 6
    BOLUS = 7


class Days(IntEnum):
    """The sums are kept four times over."""

    RECENT = 0
    MONTH = 1
    WORKING = 2
    WEEKEND = 3


MEMORY_DAYS = np.array([4.0, 30.0, 20.0, 16.0])  # by `Days`
RATE_LAGS = (0, 1, 2, 3, 4, 6, 9, 12, 18, 24)  # in slots, at which the rate's autocovariance is kept
LOGGED_QUANTITIES: dict[TreatmentKind, Quantity] = {"carbs": Quantity.CARBS, "bolus": Quantity.BOLUS}

# A made-up ordinary wearer stands in until there are real days, with the weight of this many slots.
PRIOR_SLOTS = 48
ORDINARY = np.array([1.0, 150.0, 0.0, 2.0, 36.0, 0.02, 0.0, 0.0])  # by `Quantity`
ORDINARY_SPREAD_MGDL = 50.0
ORDINARY_AMOUNTS = np.array([50.0, 6.0, 1.0, 1000.0])  # by kind of treatment


@dataclass
class DailyProfile:
    """All its sums fade by a share each day."""

    sums: Floats = field(default_factory=lambda: np.zeros((len(Days), len(Quantity), SLOTS)))
    rate_products: Floats = field(default_factory=lambda: np.zeros(len(RATE_LAGS)))
    level_squares: float = 0.0
    amounts: Floats = field(default_factory=lambda: np.zeros((2, len(TREATMENT_KINDS))))  # sums, and sums of squares
    today: int = 0

    def __post_init__(self) -> None:
        self._summarise()

    def close_day(self, readings: RecentReadings, treatments: RecentTreatments, clock_s: float, next_day: int) -> None:
        """Takes in the day that the newest reading is in, whose time on the wearer's clock is `clock_s`."""
        midnight = readings.instants[-1] - clock_s % DAY_S
        day = _slots_of_day(readings, midnight)
        fading = 1 - 1 / MEMORY_DAYS
        month_fading = float(fading[Days.MONTH])

        self.amounts *= month_fading
        for column, kind in enumerate(TREATMENT_KINDS):
            instants, amounts = treatments.arrays(kind, midnight, midnight + DAY_S - 1)
            self.amounts[:, column] += amounts.sum(), amounts @ amounts
            if kind in LOGGED_QUANTITIES:
                slots = ((instants - midnight) // SLOT_S).astype(int)
                np.add.at(day[LOGGED_QUANTITIES[kind]], slots, amounts)

        for days in (Days.RECENT, Days.MONTH, kind_of_day(int(clock_s // DAY_S))):
            self.sums[days] = self.sums[days] * fading[days] + day
        rate = day[Quantity.RATE]
        level = day[Quantity.LEVEL]
        products = [rate[lag:] @ rate[: SLOTS - lag] for lag in RATE_LAGS]
        self.rate_products = self.rate_products * month_fading + products
        self.level_squares = self.level_squares * month_fading + float(level @ level)
        self.today = next_day
        self._summarise()

    def mean_over(self, days: Days, quantity: Quantity, span: tuple[int, int], prior_days: float) -> Floats:
        """For each slot, the mean over a span of slots from it, drawn towards the all-day mean while days are few."""
        three_days = np.tile(self.sums[days, [Quantity.SEEN, quantity]], 3).cumsum(axis=1)  # a span may cross midnight
        slots = np.arange(SLOTS, 2 * SLOTS)
        start, end = span
        seen, summed = three_days[:, slots + end] - three_days[:, slots + start]
        prior = prior_days * (end - start)
        means: Floats = (summed + prior * self.overall[quantity]) / (seen + prior)
        return means

    def _summarise(self) -> None:
        """Works out what holds until the next day is taken in."""
        month = self.sums[Days.MONTH].sum(axis=1)
        self.slots_seen = float(month[Quantity.SEEN])
        self.overall: Floats = (month + ORDINARY * PRIOR_SLOTS) / (self.slots_seen + PRIOR_SLOTS)  # by `Quantity`
        total, squares = self.amounts
        usual = (squares + ORDINARY_AMOUNTS**2) / (total + ORDINARY_AMOUNTS)  # by size, so small amounts count little
        self.usual_amounts: dict[str, float] = dict(zip(TREATMENT_KINDS, usual.tolist(), strict=True))
        self.todays_inputs: dict[Any, Floats] = {}  # a cache for the inputs that are made from the profile


def kind_of_day(day: int) -> Days:
    weekday = (day + 3) % 7  # 1970 began on a Thursday
    return Days.WEEKEND if weekday >= 5 else Days.WORKING


def _slots_of_day(readings: RecentReadings, midnight: float) -> Floats:
    """One day by `Quantity` and slot, with zeros in the slots that no readings cover."""
    instants = np.array(readings.instants)
    edges = midnight + SLOT_S * np.arange(-1, SLOTS)
    level = np.interp(edges, instants, readings.values)
    gap_s = np.diff(instants, prepend=-np.inf, append=np.inf)[instants.searchsorted(edges)]
    covered = (gap_s <= MAX_BRIDGED_GAP_S) & ~_stuck(level)
    rate = np.clip(np.diff(level), -MAX_RATE_MGDL, MAX_RATE_MGDL)

    day = np.zeros((len(Quantity), SLOTS))
    day[Quantity.SEEN] = 1
    day[Quantity.LEVEL] = level[1:]
    day[Quantity.RATE] = rate
    day[Quantity.RISE] = np.maximum(rate, 0)
    day[Quantity.RATE_SQUARED] = rate**2
    day[Quantity.LOW] = level[1:] < LOW_MGDL
    return np.where(covered[1:] & covered[:-1], day, 0.0)


def _stuck(level: Floats) -> Flags:
    """The slots of each flat hour that is out of range. That is a stuck or saturated sensor, not the wearer."""
    slots = int(STUCK_S / SLOT_S) + 1
    hours = np.lib.stride_tricks.sliding_window_view(level, slots)
    lowest = hours.min(axis=1)
    highest = hours.max(axis=1)
    flat = (highest - lowest <= STUCK_SPREAD_MGDL) & ((lowest < LOW_MGDL) | (highest > STUCK_ABOVE_MGDL))
    return np.convolve(flat, np.ones(slots)) > 0
