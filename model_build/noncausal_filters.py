"""Filters that rewrite a whole recording, targets included, as some papers do. Each lets the future into the past."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from edge_runtime.features.kalman import forward_states, transition
from edge_runtime.glucose import CEILING_MGDL, FLOOR_MGDL
from firmware_bridge.events import Calibration, Event, Reading, in_order

STEP_S = 300
CALIBRATION_JUMP_MGDL = 30.0
REPAIR_SHARE = 0.5
REPAIR_STEPS = 6
AS_MATRIX = [2, 3, 3, 4]  # the last three fields of a Kalman state or transition make a symmetric matrix

Filter = Callable[[list[Reading], Sequence[Event]], list[Reading]]


def fill_gaps(readings: list[Reading], _events: Sequence[Event], max_gap_s: float = 1800 + STEP_S) -> list[Reading]:
    """Draws a straight line across each gap of up to 30 minutes."""
    filled = readings[:1]
    for before, after in pairwise(readings):
        gap_s = after.instant - before.instant
        rise = after.glucose_mgdl - before.glucose_mgdl
        steps = round(gap_s / STEP_S) if gap_s <= max_gap_s + STEP_S / 2 else 1
        for share in (step / steps for step in range(1, steps)):
            time = before.time + timedelta(seconds=gap_s * share)
            filled.append(replace(before, time=time, glucose_mgdl=before.glucose_mgdl + rise * share, limit=None))
        filled.append(after)
    return filled


def fill_all_gaps(readings: list[Reading], events: Sequence[Event]) -> list[Reading]:
    """The same across any gap of up to 90 days."""
    return fill_gaps(readings, events, max_gap_s=90 * 86400)


def repair_calibrations(readings: list[Reading], events: Sequence[Event]) -> list[Reading]:
    """Spreads the step that a finger stick caused over the half hour on either side of it."""
    times, glucose = _arrays(readings)
    for stick in (event for event in events if isinstance(event, Calibration)):
        last = int(np.searchsorted(times, stick.instant)) - 1
        if not 0 <= last < len(times) - 1 or times[last + 1] - times[last] > 2 * STEP_S:
            continue
        if abs(glucose[last + 1] - glucose[last]) >= CALIBRATION_JUMP_MGDL:
            shift = REPAIR_SHARE * (stick.glucose_mgdl - glucose[last])
            away = np.arange(len(times)) - last
            glucose += np.where(away > 0, -shift, shift) * np.maximum(1 - np.abs(away) / REPAIR_STEPS, 0)
    return _with_glucose(readings, glucose)


def moving_average(readings: list[Reading], _events: Sequence[Event]) -> list[Reading]:
    """The mean of the last five samples. As a target it is partly made of readings that are already known."""
    times, glucose = _arrays(readings)
    first = np.searchsorted(times, times - 4.5 * STEP_S)
    end = np.arange(1, len(times) + 1)
    sums = np.concatenate([[0.0], np.cumsum(glucose)])
    return _with_glucose(readings, (sums[end] - sums[first]) / (end - first))


def kalman_smoother(readings: list[Reading], _events: Sequence[Event]) -> list[Reading]:
    """The Kalman filter, then a Rauch-Tung-Striebel pass from the last reading back to the first."""
    times, glucose = _arrays(readings)
    states = np.array(list(forward_states(times.tolist(), glucose.tolist())))
    filtered = states[:, :2]
    covariance = states[:, AS_MATRIX].reshape(-1, 2, 2)
    steps = np.array([transition(gap_s) for gap_s in np.diff(times).tolist()]).reshape(-1, 5)
    move = np.zeros((len(steps), 2, 2))
    move[:, 0, 0] = 1.0
    move[:, :, 1] = steps[:, :2]
    cross = covariance[:-1] @ move.transpose(0, 2, 1)
    gains = cross @ np.linalg.inv(move @ cross + steps[:, AS_MATRIX].reshape(-1, 2, 2))
    expected = (move @ filtered[:-1, :, None])[..., 0]
    smoothed = filtered.copy()
    for k in reversed(range(len(steps))):
        smoothed[k] += gains[k] @ (smoothed[k + 1] - expected[k])
    return _with_glucose(readings, smoothed[:, 0])


FILTERS: dict[str, Filter] = {
    part.__name__: part for part in (fill_gaps, fill_all_gaps, repair_calibrations, moving_average, kalman_smoother)
}


def rewrite(events: Sequence[Event], filters: Sequence[str]) -> list[Event]:
    readings = [event for event in events if isinstance(event, Reading)]
    for name in filters:
        readings = FILTERS[name](readings, events)
    return sorted([*readings, *(event for event in events if not isinstance(event, Reading))], key=in_order)


def _arrays(readings: list[Reading]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([r.instant for r in readings]), np.array([r.glucose_mgdl for r in readings])


def _with_glucose(readings: list[Reading], glucose: np.ndarray) -> list[Reading]:
    values = np.clip(glucose, FLOOR_MGDL, CEILING_MGDL).tolist()
    return [Reading(r.time, mgdl, clock_shift_s=r.clock_shift_s) for r, mgdl in zip(readings, values, strict=True)]
