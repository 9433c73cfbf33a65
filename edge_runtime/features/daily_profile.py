"""What this person's days are usually like, by time of day. Taken in once a day, so a reading only looks up a row."""

from dataclasses import dataclass, field

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.features.readings import STUCK_BETWEEN_MGDL, STUCK_S, STUCK_SPREAD_MGDL, Window
from edge_runtime.features.treatments import KINDS, Treatments
from edge_runtime.model.heads import LOW_MGDL

DAY_S, SLOT_S = 86400, 300
SLOTS = DAY_S // SLOT_S
LONGEST_BRIDGE_S = 1200.0

# What the diary sums in each slot, and a made-up ordinary day that stands in until there are real ones.
SEEN, LEVEL, RATE, RISE, RATE_SQUARED, LOW, CARBS, BOLUS = range(8)
ORDINARY = np.array([1.0, 150.0, 0.0, 2.0, 36.0, 0.02, 0.0, 0.0])

# The diary is kept four times over: for the last few days, the last weeks, working days and weekends.
RECENT, LONG, WORKDAY, WEEKEND = range(4)
MEMORY_DAYS = np.array([4.0, 30.0, 20.0, 16.0])

LAGS = (0, 1, 2, 3, 4, 6, 9, 12, 18, 24)  # in slots, at which the rate's autocovariance is kept
ORDINARY_AMOUNTS = np.array([50.0, 6.0, 1.0, 1000.0])  # by kind of treatment


@dataclass
class Habits:
    diary: Floats = field(default_factory=lambda: np.zeros((len(MEMORY_DAYS), len(ORDINARY), SLOTS)))
    rate_products: Floats = field(default_factory=lambda: np.zeros(len(LAGS)))
    level_squares: float = 0.0
    amounts: Floats = field(default_factory=lambda: np.zeros((2, len(KINDS))))  # their sum and sum of squares
    today: int = 0

    def __post_init__(self) -> None:
        self._tabulate()

    def close_day(self, window: Window, treatments: Treatments, clock_s: float, next_day: int) -> None:
        """Takes in the day that the newest reading is in, whose time on the wearer's clock is `clock_s`."""
        midnight = window.instants[-1] - clock_s % DAY_S
        page = _page(window, midnight)
        fading = 1 - 1 / MEMORY_DAYS
        self.amounts *= fading[LONG]
        for column, kind in enumerate(KINDS):
            instants, amounts = treatments.arrays(kind, midnight, midnight + DAY_S - 1)
            self.amounts[:, column] += amounts.sum(), amounts @ amounts
            if row := {"carbs": CARBS, "bolus": BOLUS}.get(kind):
                np.add.at(page[row], ((instants - midnight) // SLOT_S).astype(int), amounts)
        for memory in (RECENT, LONG, _kind_of_day(int(clock_s // DAY_S))):
            self.diary[memory] = self.diary[memory] * fading[memory] + page
        rate = page[RATE]
        self.rate_products = self.rate_products * fading[LONG] + [rate[lag:] @ rate[: SLOTS - lag] for lag in LAGS]
        self.level_squares = self.level_squares * float(fading[LONG]) + float(page[LEVEL] @ page[LEVEL])
        self.today = next_day
        self._tabulate()

    def _tabulate(self) -> None:
        """Sets `usual_amounts` by kind, `person` (numbers that hold all day) and `table` (a row for each slot)."""
        total, squares = self.amounts
        usual = (squares + ORDINARY_AMOUNTS**2) / (total + ORDINARY_AMOUNTS)  # by size: small doses count little
        self.usual_amounts: dict[str, float] = dict(zip(KINDS, usual.tolist(), strict=True))

        sums = self.diary[LONG].sum(axis=1)
        overall = (sums + ORDINARY * 48) / (sums[SEEN] + 48)
        variance = (self.level_squares + 48 * (150**2 + 50**2)) / (sums[SEEN] + 48) - overall[LEVEL] ** 2
        self.person: Floats = np.array(
            [
                np.log1p(sums[SEEN] / SLOTS) - 2,
                (overall[LEVEL] - 150) / 25,
                (np.sqrt(max(variance, 0.0)) - 50) / 15,
                np.log(overall[RATE_SQUARED] / 36),
                np.sqrt(overall[LOW]) * 10 - 1,
                *(4 * self.rate_products[1:] / (self.rate_products[0] + 48 * 36)),
            ]
        )

        def around(memory: int, row: int, spans: list[tuple[int, int]], doubt_days: float) -> Floats:
            """A row's mean over spans of slots from now, drawn towards its all-day mean while days are few."""
            laps = np.tile(self.diary[memory, [SEEN, row]], 3).cumsum(axis=1)
            first, last = np.array(spans).T[:, :, None] + np.arange(SLOTS, 2 * SLOTS)
            seen, summed = laps[:, last] - laps[:, first]
            doubt = doubt_days * (last - first)
            means: Floats = (summed + doubt * overall[row]) / (seen + doubt)
            return means

        alike = _kind_of_day(self.today)
        near = [(-12, -4), (-4, 1), (0, 4), (3, 8), (6, 13), (12, 19), (18, 25)]
        wide = [(-12, 0), (0, 6), (6, 12), (12, 24)]
        hours = [(-18, 0), (0, 9), (9, 24)]
        self.table: Floats = np.concatenate(
            [
                around(LONG, RATE, near, 4) / 1.2,
                around(RECENT, RATE, wide, 2) / 1.2,
                around(alike, RATE, wide, 4) / 1.2,
                (around(LONG, LEVEL, [(-3, 3), (9, 15), (21, 27)], 2) - overall[LEVEL]) / 15,
                (around(RECENT, LEVEL, [(-3, 3), (15, 27)], 1) - overall[LEVEL]) / 20,
                np.log(around(LONG, RISE, wide, 3) / overall[RISE]) * 3,
                np.log(around(LONG, RATE_SQUARED, hours, 3) / overall[RATE_SQUARED]) * 2,
                np.sqrt(around(LONG, LOW, [(-3, 12)], 3)) * 10 - 1,
                np.sqrt(around(LONG, CARBS, hours, 3) / usual[0]) * 10,
                np.sqrt(around(LONG, BOLUS, hours, 3) / usual[1]) * 10,
            ]
        ).T.copy()


def _kind_of_day(day: int) -> int:
    return WEEKEND if (day + 3) % 7 >= 5 else WORKDAY  # 1970 began on a Thursday


def _page(window: Window, midnight: float) -> Floats:
    """One day in the diary's form; zero in the slots that no readings cover."""
    instants, edges = np.array(window.instants), midnight + SLOT_S * np.arange(-1, SLOTS)
    level = np.interp(edges, instants, window.values)
    covered = np.diff(instants, prepend=-np.inf, append=np.inf)[instants.searchsorted(edges)] <= LONGEST_BRIDGE_S
    covered &= ~_pinned(level)
    rate, level, nothing = np.clip(np.diff(level), -30, 30), level[1:], np.zeros(SLOTS)
    page = np.array([nothing + 1, level, rate, np.maximum(rate, 0), rate**2, level < LOW_MGDL, nothing, nothing])
    return np.where(covered[1:] & covered[:-1], page, 0.0)


def _pinned(level: Floats) -> Flags:
    """The slots of each flat hour that is out of range: a stuck or saturated sensor, and no habit."""
    slots = int(STUCK_S / SLOT_S) + 1
    hours = np.lib.stride_tricks.sliding_window_view(level, slots)
    least, most = hours.min(axis=1), hours.max(axis=1)
    flat = (most - least <= STUCK_SPREAD_MGDL) & ((least < LOW_MGDL) | (most > STUCK_BETWEEN_MGDL[0]))
    return np.convolve(flat, np.ones(slots)) > 0
