from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from edge_runtime.evaluation.backtest import readings_of
from edge_runtime.evaluation.episodes import episode_counts, lows
from edge_runtime.evaluation.lows import brier, chance_calibration, lows_of, warning_figures
from edge_runtime.evaluation.pooling import pooled
from edge_runtime.evaluation.predictions import Readings, Trace
from firmware_bridge.events import Reading


def runs(*parts, spacing_min=5):
    """From (glucose, count) pairs, starting at midnight. NaN is a gap."""
    glucose = np.repeat(*zip(*parts, strict=True)).astype(float)
    times = (np.arange(len(glucose)) * spacing_min * 60.0)[np.isfinite(glucose)]
    return Readings(times, times, glucose[np.isfinite(glucose)])


def flags(readings, *indices):
    return np.isin(np.arange(len(readings.times)), indices)


@pytest.mark.parametrize(
    ("parts", "found"),
    [
        ([(100, 5), (69, 2), (100, 5)], []),
        ([(100, 5), (70, 9), (100, 5)], []),
        ([(100, 5), (69, 3), (100, 5)], [(5, 7)]),
        ([(100, 5), (60, 3), (100, 2), (60, 1), (100, 5)], [(5, 10)]),
        ([(100, 5), (60, 3), (100, 3), (60, 3)], [(5, 7), (11, 13)]),
        ([(60, 1), (100, 1), (60, 3)], [(2, 4)]),
        ([(100, 5), (60, 3), (np.nan, 2), (60, 3)], [(5, 7), (8, 10)]),
        ([(100, 5), (60, 2), (np.nan, 2), (60, 2)], []),
    ],
)
def test_a_low_takes_a_quarter_of_an_hour_to_begin_and_to_end(parts, found):
    assert lows(runs(*parts)) == found


@pytest.mark.parametrize(("spacing_min", "count", "found"), [(15, 1, 1), (1, 13, 0), (1, 15, 1)])
def test_a_reading_stands_for_its_sensors_spacing(spacing_min, count, found):
    assert len(lows(runs((100, 5), (60, count), (100, 5), spacing_min=spacing_min))) == found


@pytest.mark.parametrize(
    ("parts", "counts"),
    [
        ([(53, 24)], {"low": 1, "low_level_2": 1}),
        ([(54, 25)], {"low": 1, "low_extended": 1}),
        ([(181, 30), (180, 3), (251, 17)], {"high": 2, "high_level_2": 1}),
        ([(260, 9), (200, 6), (260, 9), (200, 30), (260, 20)], {"high": 1, "high_level_2": 3, "high_extended": 1}),
        ([(260, 9), (200, 7), (260, 9)], {"high": 1, "high_level_2": 2}),
        ([(260, 24), (170, 3), (260, 3)], {"high": 2, "high_level_2": 2, "high_extended": 1}),
    ],
)
def test_levels_and_extended_episodes(parts, counts):
    assert {kind: count for kind, count in episode_counts(runs(*parts)).items() if count} == counts


def test_a_day_of_warnings_by_hand():
    day = runs((100, 36), (60, 4), (100, 104), (50, 3), (100, 53), (60, 3), (100, 85))  # lows at 03:00, 12:00, 16:40
    # 02:30 and its repeats; while low; a false one at 05:00; 11:50; 50 minutes early; a false one at 23:00.
    low_soon = flags(day, 30, 31, 35, 37, 60, 142, 190, 276)
    assert lows_of(day, low_soon) == [(36, 60, 30), (144, 50, 10), (200, 60, None)]
    assert pooled([warning_figures(day, low_soon)]) == {
        "lows": 3,
        "warned": 2,
        "warned_early": 1,
        "night_lows": 1,
        "night_warned": 1,
        "warnings": 5,
        "false_warnings": 3,
        "share_warned": 0.6667,
        "share_warned_early": 0.3333,
        "notice_min": 20,
        "false_per_day": 3,
        "false_per_night": 2,
    }


def test_night_is_on_the_wearers_clock_and_none_if_never_worn_then():
    start = datetime(2026, 5, 1, 9, tzinfo=timezone(timedelta(hours=10)))  # 23:00 in UTC
    morning = readings_of([Reading(start + timedelta(minutes=5 * step), 100) for step in range(36)])
    found = pooled([warning_figures(morning, flags(morning, 20))])
    assert (found["false_per_day"], found["false_per_night"], found["share_warned"]) == (8, None, None)


def test_the_chance_of_a_low_is_scored_against_what_came():
    readings = runs((100, 40), (60, 3), (100, 13))
    trace = Trace(readings, {}, {}, flags(readings), np.where(flags(readings, *range(28, 40)), 0.6, np.nan))
    assert brier(trace) == pytest.approx((6 * 0.6**2 + 6 * 0.4**2) / 37)
    assert pooled([chance_calibration(trace)])["0.5-0.75"] == {"origins": 12, "said": 0.6, "came": 0.5}
