"""What low warnings caught and what they cost, and whether the chance of a low meant what it said."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.evaluation import episodes
from edge_runtime.evaluation.metrics import mean_of
from edge_runtime.evaluation.pooling import Figures, Ratio
from edge_runtime.evaluation.predictions import Readings, Trace
from edge_runtime.evaluation.targets import MINUTE, low_follows, reading_at
from edge_runtime.glucose import LOW_MGDL, LOW_WITHIN_MIN, any_within

# 30, 45 and 15 minutes, each with a minute allowed for the sensor's jitter.
REPEAT_S = 29 * MINUTE
HORIZON_S = 46 * MINUTE
EARLY_MIN = 14
CHANCE_EDGES = (0.0, 0.02, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)


class Low(NamedTuple):
    start: int
    lowest_mgdl: float
    notice_min: float | None  # None: it came unwarned


def onsets_of(readings: Readings) -> list[int]:
    """The rows at which a low began where a forecast was owed."""
    return [start for start, _ in episodes.lows(readings) if readings.owed[start]]


def lows_of(readings: Readings, low_soon: Flags) -> list[Low]:
    """The lows that began where a forecast was owed, each with the earliest warning in the 45 minutes before it."""
    warned_at = readings.times[warnings_given(readings, low_soon)]
    lows = []
    for start, end in episodes.lows(readings):
        if readings.owed[start]:
            ahead = readings.times[start] - warned_at
            ahead = ahead[(ahead > 0) & (ahead <= HORIZON_S)]
            notice_min = float(ahead[0] / MINUTE) if len(ahead) else None
            lows.append(Low(start, float(readings.glucose[start : end + 1].min()), notice_min))
    return lows


def warning_figures(readings: Readings, low_soon: Flags) -> Figures:
    lows = lows_of(readings, low_soon)
    warnings = warnings_given(readings, low_soon)
    notices = [low.notice_min for low in lows if low.notice_min is not None]
    early = sum(notice >= EARLY_MIN for notice in notices)
    false = warnings & ~any_within(readings.times[readings.is_low], readings.times, HORIZON_S)
    night = readings.at_night
    nights = float(night.sum()) * readings.spacing_s / max(readings.night_s, 1)
    night_lows = [low for low in lows if night[low.start]]
    return {
        "lows": len(lows),
        "warned": len(notices),
        "warned_early": early,
        "night_lows": len(night_lows),
        "night_warned": sum(low.notice_min is not None for low in night_lows),
        "warnings": int(warnings.sum()),
        "false_warnings": int(false.sum()),
        "share_warned": Ratio(len(notices), len(lows)),
        "share_warned_early": Ratio(early, len(lows)),
        "notice_min": Ratio(sum(notices), len(notices)),
        "false_per_day": Ratio(int(false.sum()), readings.days),
        "false_per_night": Ratio(int((false & night).sum()), nights),
    }


def brier(trace: Trace) -> float | None:
    chance, came = _chances(trace)
    return mean_of((chance - came) ** 2)


def chance_calibration(trace: Trace) -> Figures:
    """For each class of `p_low`: how often it was given, what it said on average, and how often a low came."""
    chance, came = _chances(trace)
    classes = np.digitize(chance, CHANCE_EDGES[1:-1])
    figures = {}
    for index, (lowest, highest) in enumerate(pairwise(CHANCE_EDGES)):
        among = classes == index
        count = int(among.sum())
        figures[f"{lowest:g}-{highest:g}"] = {
            "origins": count,
            "said": Ratio(float(chance[among].sum()), count),
            "came": Ratio(int(came[among].sum()), count),
        }
    return figures


def _chances(trace: Trace) -> tuple[Floats, Flags]:
    """`p_low` and whether a low came, from origins that are not yet low. A chance not given counts as 0."""
    times = trace.readings.times
    glucose = trace.readings.glucose
    origin = trace.readings.owed & (glucose >= LOW_MGDL) & np.isfinite(reading_at(times, glucose, LOW_WITHIN_MIN))
    chance = np.zeros(len(times)) if trace.p_low is None else np.nan_to_num(trace.p_low)
    return chance[origin], low_follows(times, glucose)[origin]


def warnings_given(readings: Readings, low_soon: Flags) -> Flags:
    """A warning is `low_soon` while not yet low, at most once in 30 minutes."""
    warnings = np.zeros(len(low_soon), dtype=np.bool_)
    previous = -np.inf
    for index in np.flatnonzero(low_soon & ~readings.is_low):
        if readings.times[index] - previous >= REPEAT_S:
            warnings[index] = True
            previous = readings.times[index]
    return warnings
