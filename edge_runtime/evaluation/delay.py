"""How late a forecast runs. `forecast[i]` was made at `times[i]` for `horizon_min` later, and is NaN if none was."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.metrics import mean_of
from edge_runtime.evaluation.targets import GAP_SPACINGS, MINUTE, spacing_s
from edge_runtime.glucose import nearest_value

PROMINENCE_MGDL = 20.0
SEARCH_S = 60 * MINUTE


def delay_min(times: Floats, glucose: Floats, forecast: Floats, horizon_min: int) -> float | None:
    """The shift that best lays the forecast on the readings: 0 if perfect, the horizon for the last value.

    The time gain is the horizon less this. Every shift is judged on the same readings, and ties take the smallest.
    """
    step_min = max(1, round(spacing_s(times) / MINUTE))
    shifts = range(0, horizon_min + 1, step_min)

    def errors(shift_min: int) -> Floats:
        return nearest_value(times, forecast, times + (shift_min - horizon_min) * MINUTE) - glucose

    judged = np.ones(len(times), np.bool_)
    for shift_min in shifts:
        judged &= np.isfinite(errors(shift_min))
    if not judged.any():
        return None
    return float(min(shifts, key=lambda shift_min: np.mean(errors(shift_min)[judged] ** 2)))


def slope_delays(times: Floats, glucose: Floats, forecast: Floats, horizon_min: int) -> dict[str, float | None]:
    """Carrillo-Moreno 2020: the mean minutes by which the forecast is late in the middle half of rises and of falls.

    A reading's lag is to the nearest time within an hour at which the forecast crosses its level the same way.
    `missed` counts the readings that have no such crossing. Beyond an hour ahead that search would find some other
    slope, so there is no value.
    """
    if horizon_min * MINUTE > SEARCH_S:
        return {"rising_min": None, "falling_min": None, "missed": None}
    longest_step = GAP_SPACINGS * spacing_s(times)
    due = times + horizon_min * MINUTE
    lags: dict[bool, list[float]] = {True: [], False: []}
    missed = 0
    for start, end in _slopes(times, glucose, longest_step):
        rising = bool(glucose[end] > glucose[start])
        height = (glucose[start:end] - glucose[start]) / (glucose[end] - glucose[start])
        middle = start + np.flatnonzero((height >= 0.25) & (height <= 0.75))
        first, last = np.searchsorted(due, [times[start] - SEARCH_S, times[end] + SEARCH_S])
        near = slice(max(first - 1, 0), last + 1)
        sign = 1 if rising else -1
        lag = _crossing_lags(times[middle], sign * glucose[middle], due[near], sign * forecast[near], longest_step)
        lags[rising].extend(lag / MINUTE)
        missed += len(middle) - len(lag)
    return {"rising_min": mean_of(lags[True]), "falling_min": mean_of(lags[False]), "missed": missed}


def _crossing_lags(at: Floats, levels: Floats, due: Floats, forecast: Floats, longest_step: float) -> Floats:
    """Seconds from each time to the forecast's nearest upward crossing of its level, where there is one."""
    up = np.flatnonzero((np.diff(forecast) > 0) & (np.diff(due) <= longest_step))
    if not len(up):
        return np.empty(0)
    part = (levels[:, None] - forecast[up]) / (forecast[up + 1] - forecast[up])
    lags = np.where((part >= 0) & (part <= 1), due[up] + part * (due[up + 1] - due[up]) - at[:, None], np.inf)
    nearest: Floats = lags[np.arange(len(at)), np.abs(lags).argmin(axis=1)]
    return nearest[np.abs(nearest) <= SEARCH_S]


def _slopes(times: Floats, glucose: Floats, longest_step: float) -> Iterator[tuple[int, int]]:
    """Each trough to peak and peak to trough, as indices. None spans a gap."""
    edges = [0, *(np.flatnonzero(np.diff(times) > longest_step) + 1).tolist(), len(times)]
    for start, end in pairwise(edges):
        yield from pairwise(start + turn for turn in _turning_points(glucose[start:end].tolist()))


def _turning_points(values: list[float]) -> Iterator[int]:
    """The extremes from which the trace moves 20 mg/dL away on both sides."""
    lowest = highest = direction = 0
    for i, value in enumerate(values):
        if value <= values[lowest]:
            lowest = i
        if value >= values[highest]:
            highest = i
        if direction <= 0 and value - values[lowest] >= PROMINENCE_MGDL:
            if direction:
                yield lowest
            direction = 1
            highest = i
        elif direction >= 0 and values[highest] - value >= PROMINENCE_MGDL:
            if direction:
                yield highest
            direction = -1
            lowest = i
