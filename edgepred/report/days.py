"""The days that the page draws. They are chosen by rule, so that they cannot flatter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.lows import lows_of, warnings_given
from edge_runtime.evaluation.predictions import Trace
from edge_runtime.evaluation.targets import DAY, GAP_SPACINGS, MINUTE

WELL_COVERED = 0.7  # of the hours that the fullest day has


@dataclass(frozen=True)
class Day:
    """Each array holds hours from midnight in its first row. A column of NaN breaks the line at a gap."""

    person: str
    date: str
    readings: Floats  # glucose
    forecasts: Floats  # mean, low and high, at the time that they were for
    warnings: Floats  # glucose
    misses: Floats  # the forecast less the reading, with no times
    scored_s: float
    has_low: bool


def days_of(person: str, trace: Trace, minutes: int) -> Iterator[Day]:
    readings = trace.readings
    pairs = trace.pairs(minutes)
    band = trace.band.get(minutes, np.full((2, len(readings.times)), np.nan))
    series = (
        np.array([readings.clock, readings.glucose]),
        np.array([readings.clock + minutes * MINUTE, trace.mean[minutes], *band]),
        np.array([readings.clock, readings.glucose])[:, warnings_given(readings, trace.low_soon)],
    )
    pair_days = readings.clock[np.searchsorted(readings.times, pairs.origin)] // DAY
    low_days = {readings.clock[low.start] // DAY for low in lows_of(readings, trace.low_soon)}
    for day in np.unique(pair_days):
        seen, forecasts, warnings = (_within(rows, day, GAP_SPACINGS * readings.spacing_s) for rows in series)
        date = str(np.datetime64(int(day), "D"))
        misses = (pairs.mean - pairs.truth)[pair_days == day]
        scored_s = min(len(misses) * readings.spacing_s, DAY)
        yield Day(person, date, seen, forecasts, warnings, misses, scored_s, day in low_days)


def chosen_days(days: list[Day]) -> dict[str, Day]:
    """Under their titles: the middle one by error, the worst, and the middle one of the rest that had a low."""
    fullest = max(day.scored_s for day in days)
    ranked = sorted((d for d in days if d.scored_s >= WELL_COVERED * fullest), key=lambda d: np.mean(d.misses**2))
    chosen = {"A typical day": ranked.pop((len(ranked) - 1) // 2)}
    worst = {"The worst day": ranked.pop()} if ranked else {}
    if with_low := [day for day in ranked if day.has_low]:
        chosen["A typical day with a low"] = with_low[len(with_low) // 2]
    return chosen | worst


def _within(rows: Floats, day: float, gap_s: float) -> Floats:
    rows = rows[:, rows[0] // DAY == day]
    steps = np.diff(rows[0])
    rows[0] = rows[0] % DAY / 3600
    return np.insert(rows, np.flatnonzero((steps > gap_s) | (steps < 0)) + 1, np.nan, axis=1)
