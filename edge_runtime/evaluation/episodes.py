"""Episodes of low and high glucose, by the consensus of Battelino 2023. Each is the indices of its start and end.

A reading stands for one sensor spacing, an episode ends after 15 minutes of recovery, and none spans a gap.
"""

import numpy as np

from edge_runtime.arrays import Flags, Floats, Indices
from edge_runtime.evaluation.predictions import Readings
from edge_runtime.evaluation.targets import GAP_SPACINGS, MINUTE, TARGET_TOP_MGDL
from edge_runtime.glucose import HIGH_MGDL, LOW_MGDL, URGENT_LOW_MGDL

Episodes = list[tuple[int, int]]

QUARTER_HOUR_S = 14 * MINUTE  # here and below, a minute is allowed for the sensor's jitter
UNDER_TWO_HOURS_S = 119 * MINUTE
OVER_TWO_HOURS_S = 121 * MINUTE
HOUR_AND_A_HALF_S = 89 * MINUTE


def lows(readings: Readings) -> Episodes:
    """Under the wearer's own limit."""
    return _episodes(readings, readings.is_low)


def episode_counts(readings: Readings) -> dict[str, int]:
    """Level 2 and extended episodes count as level 1 too."""
    glucose = readings.glucose
    return {
        "low": len(_episodes(readings, glucose < LOW_MGDL)),
        "low_level_2": len(_episodes(readings, glucose < URGENT_LOW_MGDL)),
        "low_extended": len(_episodes(readings, glucose < LOW_MGDL, OVER_TWO_HOURS_S)),
        "high": len(_episodes(readings, glucose > TARGET_TOP_MGDL)),
        "high_level_2": len(_episodes(readings, glucose > HIGH_MGDL)),
        "high_extended": _extended_highs(readings),
    }


def _episodes(readings: Readings, inside: Flags, lasting_s: float = QUARTER_HOUR_S) -> Episodes:
    run_start, run_s = _runs(readings, inside)
    stretch = _stretch_starts(readings, inside)
    qualified = np.flatnonzero(inside & (run_s >= lasting_s))
    stretches, first = np.unique(stretch[qualified], return_index=True)
    within = np.flatnonzero(inside)
    ends = within[np.searchsorted(stretch[within], stretches, "right") - 1]
    return list(zip(run_start[qualified[first]].tolist(), ends.tolist(), strict=True))


def _extended_highs(readings: Readings) -> int:
    """90 minutes over 250 within two hours. It ends only at or under 180."""
    stretch = _stretch_starts(readings, readings.glucose > TARGET_TOP_MGDL)
    since = np.maximum(stretch, np.searchsorted(readings.times, readings.times - UNDER_TWO_HOURS_S))
    high_s = np.concatenate([[0], np.cumsum(readings.glucose > HIGH_MGDL)]) * readings.spacing_s
    return len(np.unique(stretch[high_s[1:] - high_s[since] >= HOUR_AND_A_HALF_S]))


def _stretch_starts(readings: Readings, inside: Flags) -> Indices:
    """For each reading, the latest recovery or gap. Between two of those there is at most one episode."""
    recovered = ~inside & (_runs(readings, inside)[1] >= QUARTER_HOUR_S)
    return _latest(recovered | _after_gap(readings))


def _runs(readings: Readings, inside: Flags) -> tuple[Indices, Floats]:
    """For each reading, where its unbroken run on one side of the limit began, and how long that has lasted."""
    start = _latest(_after_gap(readings) | np.diff(inside, prepend=inside[:1]))
    return start, readings.times - readings.times[start] + readings.spacing_s


def _after_gap(readings: Readings) -> Flags:
    return np.diff(readings.times, prepend=-np.inf) > GAP_SPACINGS * readings.spacing_s


def _latest(marks: Flags) -> Indices:
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks)), 0))
