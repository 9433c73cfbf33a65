"""What the readings did after a forecast's origin: the facts that the risk heads forecast."""

from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.glucose import CEILING_MGDL, LOW_WITHIN_MIN, TOLERANCE_S, nearest_value

STEP_MIN = 5
LOW_LASTS_S = 14 * 60.0  # 15 minutes, less one for the sensor's jitter
MAX_LOW_SPAN_S = 25 * 60.0  # readings further apart do not show that glucose stayed low between them
HOUR_S = 3600.0
NIGHT_S = 7 * HOUR_S
MIN_NIGHT_SHARE = 0.8  # of its readings, or nobody can say that no low came


class Outcomes(NamedTuple):
    """In mg/dL, with a row for each origin. NaN where too few readings came to tell."""

    lowest_by: Floats  # the lowest reading within 5, 10 and so on to 30 minutes
    lowest_in_hour: Floats  # this and the rest are one column each
    in_half_hour: Floats
    held_in_night: Floats  # the lowest level that glucose stayed at or under for 15 minutes, within 7 hours


def outcomes_after(origins: Floats, times: Floats, glucose: Floats, spacing_s: float) -> Outcomes:
    """`origins` and `times` are rising seconds, and `spacing_s` is the sensor's usual interval."""
    in_half_hour = nearest_value(times, glucose, origins + 60 * LOW_WITHIN_MIN)
    spans_s = [60.0 * minutes for minutes in range(STEP_MIN, LOW_WITHIN_MIN + 1, STEP_MIN)] + [HOUR_S]
    lowest = np.column_stack([_lowest(origins, times, glucose, span_s + TOLERANCE_S) for span_s in spans_s])
    lowest[np.isnan(in_half_hour)] = np.nan
    night = held_in_night(origins, times, glucose, spacing_s)
    return Outcomes(lowest[:, :-1], lowest[:, -1:], in_half_hour[:, None], night[:, None])


def held_in_night(origins: Floats, times: Floats, glucose: Floats, spacing_s: float) -> Floats:
    # A reading stands for one spacing, so on a 15-minute sensor a single one makes a low.
    first = np.arange(len(times))
    last = np.clip(times.searchsorted(times + LOW_LASTS_S - spacing_s), first, len(times) - 1)
    held = _reduce_spans(np.maximum, glucose, first, last + 1)
    span_s = times[last] - times
    held[(span_s > MAX_LOW_SPAN_S) | (span_s + spacing_s < LOW_LASTS_S)] = CEILING_MGDL

    readings = times.searchsorted(origins + NIGHT_S, "right") - times.searchsorted(origins, "right")
    is_covered = readings * spacing_s >= MIN_NIGHT_SHARE * NIGHT_S
    return np.where(is_covered, _lowest(origins, times, held, NIGHT_S), np.nan)


def _lowest(origins: Floats, times: Floats, values: Floats, span_s: float) -> Floats:
    """The lowest value after each origin and within the span, or the ceiling if there is none."""
    starts = times.searchsorted(origins, "right")
    ends = times.searchsorted(origins + span_s, "right")
    return np.where(ends > starts, _reduce_spans(np.minimum, values, starts, ends), CEILING_MGDL)


def _reduce_spans(pick: np.ufunc, values: Floats, starts: np.ndarray, ends: np.ndarray) -> Floats:
    """`pick` over each `values[start:end]` that is not empty."""
    bounds = np.column_stack([starts, ends]).ravel()
    padded = np.append(values, np.nan)  # `reduceat` wants every bound to be an index
    picked: Floats = pick.reduceat(padded, bounds)[::2]
    return picked
