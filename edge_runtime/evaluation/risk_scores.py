"""The fixed summary of what a model says about lows, and of how often the receiver sounds. It pools over people."""

from collections import defaultdict

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.evaluation import episodes
from edge_runtime.evaluation.backtest import AS_SET, Backtest
from edge_runtime.evaluation.lows import HORIZON_S, warning_figures, warnings_given
from edge_runtime.evaluation.metrics import mean_of
from edge_runtime.evaluation.pooling import DIGITS, Figures, pooled
from edge_runtime.evaluation.predictions import Readings
from edge_runtime.evaluation.soundings import newest_rows, sounding_figures
from edge_runtime.evaluation.targets import DAY, MINUTE, reading_at
from edge_runtime.glucose import LOW_WITHIN_MIN, TOLERANCE_S, any_within

HOUR = 60 * MINUTE
SOON_S = LOW_WITHIN_MIN * MINUTE + TOLERANCE_S
BEDTIME_S = 23 * HOUR
BEDTIME_LASTS_S = 20 * MINUTE
NIGHT_S = 7 * HOUR
MIN_NIGHT_COVERED = 0.8
NEAR_MISS_MGDL = 10.0
THRESHOLDS_SEARCHED = (0.05, 0.95)
SEARCH_STEPS = 9
CHANCES = ("low", "urgent_low", "still_low", "night")


class RiskScores:
    def __init__(self) -> None:
        self._chances: dict[str, list[tuple[Floats, Flags]]] = defaultdict(list)  # what was said, and what came
        self._errors: dict[str, list[float]] = defaultdict(list)
        self._people: list[Figures] = []
        self._chances_of_low: list[tuple[Readings, Floats]] = []
        self._top_level = 0

    def add_person(self, backtest: Backtest) -> None:
        readings = backtest.trace.readings
        self._add_chances(readings, backtest.risk)
        self._add_errors(backtest)
        self._chances_of_low.append((readings, backtest.risk["low"]))

        soundings = backtest.soundings[AS_SET]
        self._top_level = max(self._top_level, soundings.top_warning_level)
        near = readings.glucose < readings.low_limits + NEAR_MISS_MGDL
        warned_at = readings.times[warnings_given(readings, backtest.trace.low_soon)]
        self._people.append(
            {
                "warnings": warning_figures(readings, backtest.trace.low_soon),
                "soundings": sounding_figures(readings, soundings),
                "far_misses": int((~any_within(readings.times[near], warned_at, HORIZON_S)).sum()),
                "passed": int((~backtest.trace.low_soon[newest_rows(readings, soundings.of("low_soon"))]).sum()),
            }
        )

    def summary(self) -> Figures:
        chances = {name: tuple(map(np.concatenate, zip(*self._chances[name], strict=True))) for name in CHANCES}
        total = pooled(self._people)
        warnings = total["warnings"]
        soundings = total["soundings"]
        figures = {f"{name}_skill": skill(*pair) for name, pair in chances.items()} | {
            "low_given_over_came": chances["low"][0].sum() / max(chances["low"][1].sum(), 1),
            "nights": len(chances["night"][0]),
            "night_auc": auc(*chances["night"]),
            "lowest_error_mgdl": mean_of(np.abs(self._errors["lowest"])),
            "minutes_to_low_error": mean_of(np.abs(self._errors["minutes_to_low"])),
            "lows": warnings["lows"],
            "lows_warned": warnings["share_warned"] or 0.0,
            "lows_warned_15_min_ahead": warnings["share_warned_early"] or 0.0,
            "false_alerts_per_day": warnings["false_per_day"],
            "early_at_one_false_a_day": self._early_at_one_false_a_day(),
            "far_misses_per_day": total["far_misses"] / self._days(),
            "lows_sounded_ahead": _share(soundings["sounded_ahead"], soundings["lows"]),
            "soundings_per_day": soundings["per_day"]["all"],
            "low_soon_soundings_per_day": soundings["per_day"]["low_soon"],
            "low_soon_top_level": self._top_level,
            "low_soon_after_it_passed": total["passed"],
            "calm_nights_woken": _share(soundings["calm_nights_woken"], soundings["calm_nights"]),
        }
        return {
            name: round(float(value), DIGITS) if isinstance(value, float) else value for name, value in figures.items()
        }

    def _add_chances(self, readings: Readings, risk: dict[str, Floats]) -> None:
        """A chance that was not given counts as 0."""
        times = readings.times
        in_half_an_hour = reading_at(times, readings.glucose, LOW_WITHIN_MIN)
        judged = readings.owed & np.isfinite(in_half_an_hour)
        is_urgent = readings.glucose < readings.limits_by(lambda limits: limits.urgent_low)
        onsets = times[[start for start, _ in episodes.lows(readings)]]
        for name, came, among in (
            ("low", any_within(times[readings.is_low], times, SOON_S), judged & ~readings.is_low),
            ("urgent_low", any_within(times[is_urgent], times, SOON_S), judged & ~is_urgent),
            ("still_low", in_half_an_hour < readings.low_limits, judged & readings.is_low),
            ("night", any_within(onsets, times, NIGHT_S), _bedtimes(readings)),
        ):
            self._chances[name].append((np.nan_to_num(risk[name][among]), came[among]))

    def _add_errors(self, backtest: Backtest) -> None:
        """Of how deep and how soon, at each warning whose low came."""
        readings = backtest.trace.readings
        times = readings.times
        low_times = times[readings.is_low]
        judged = readings.owed & np.isfinite(reading_at(times, readings.glucose, LOW_WITHIN_MIN))
        for row in np.flatnonzero(backtest.trace.low_soon & judged & any_within(low_times, times, SOON_S)):
            hour_end = np.searchsorted(times, times[row] + HOUR + TOLERANCE_S, "right")
            self._errors["lowest"].append(backtest.risk["lowest"][row] - readings.glucose[row + 1 : hour_end].min())
            came_in_min = (low_times[np.searchsorted(low_times, times[row], "right")] - times[row]) / MINUTE
            said_min = np.nan_to_num(backtest.risk["minutes_to_low"][row], nan=LOW_WITHIN_MIN)
            self._errors["minutes_to_low"].append(said_min - came_in_min)

    def _early_at_one_false_a_day(self) -> float:
        """The share of lows warned 15 minutes ahead, at the threshold that gives one false warning a day."""
        lower, upper = THRESHOLDS_SEARCHED
        early = 0.0
        for _ in range(SEARCH_STEPS):
            middle = (lower + upper) / 2
            found = pooled([warning_figures(readings, chance >= middle) for readings, chance in self._chances_of_low])
            if found["false_warnings"] > self._days():
                lower = middle
            else:
                upper = middle
                early = found["share_warned_early"] or 0.0
        return early

    def _days(self) -> float:
        return sum(readings.days for readings, _ in self._chances_of_low)


def skill(chance: Floats, came: Flags) -> float | None:
    """One less the Brier score over that of always giving the base rate: 0 is no skill, and 1 is perfect."""
    if not 0 < came.sum() < len(came):
        return None
    return float(1 - np.mean((chance - came) ** 2) / np.var(came))


def auc(chance: Floats, came: Flags) -> float:
    """How often a night with a low was given a higher chance than one without. A tie counts half."""
    gaps = chance[came, None] - chance[~came]
    return float(np.mean((gaps > 0) + 0.5 * (gaps == 0))) if gaps.size else 0.5


def _bedtimes(readings: Readings) -> Flags:
    """Each evening's first reading from 23:00, where it is not low and enough of its night was recorded."""
    times = readings.times
    since_bedtime_s = readings.clock % DAY - BEDTIME_S
    late = np.flatnonzero((since_bedtime_s >= 0) & (since_bedtime_s < BEDTIME_LASTS_S))
    first = late[np.unique(readings.clock[late] // DAY, return_index=True)[1]]
    following = np.searchsorted(times, times[first] + NIGHT_S, "right") - first - 1
    bedtimes = np.zeros(len(times), np.bool_)
    bedtimes[first] = following * readings.spacing_s >= MIN_NIGHT_COVERED * NIGHT_S
    return bedtimes & readings.owed & ~readings.is_low


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None
