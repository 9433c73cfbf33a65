"""The papers' channels and filters, against figures worked by hand from their definitions."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.linalg import expm

from edge_runtime.evaluation.baselines import kalman
from edge_runtime.evaluation.predictions import Readings
from edge_runtime.features.channels import CHANNELS
from edge_runtime.features.inputs import Inputs, Scaling
from edge_runtime.features.kalman import forward_states
from edge_runtime.features.training_inputs import training_inputs
from firmware_bridge.events import Calibration, Reading, Treatment, in_order
from model_build.noncausal_filters import FILTERS, rewrite


def at(step):
    return datetime(2026, 1, 1) + timedelta(minutes=5 * step)


def trace(values):
    return [Reading(at(step), float(mgdl)) for step, mgdl in enumerate(values) if mgdl]


def channel(name, *treatments, glucose=(100,) * 60):
    """Its value at each step of a window that covers the whole trace."""
    events = trace(glucose) + [Treatment(at(step), kind, amount) for step, kind, amount in treatments]
    return training_inputs(sorted(events, key=in_order), Inputs(len(glucose), (Scaling(name),))).window[-1, :, 0]


def filtered(name, values, *events):
    return [e.glucose_mgdl for e in rewrite([*trace(values), *events], [name]) if isinstance(e, Reading)]


def test_rectangles_keep_their_area_and_overlaps_add():
    carbs = channel("carbs_rectangle", (10, "carbs", 60), (16, "carbs", 24))
    assert carbs[[9, 10, 15, 16, 21, 22, 27, 28]].tolist() == [0, 5, 5, 7, 7, 2, 2, 0]
    assert carbs.sum() == 84


def test_insulin_is_the_bolus_rectangle_on_the_basal_rate():
    insulin = channel("insulin_rectangle", (5, "basal", 1.2), (10, "bolus", 6), (30, "basal", 0))
    assert insulin[[4, 5, 10, 22, 30]] == pytest.approx([0, 0.1, 0.6, 0.1, 0])


def test_a_basal_log_that_stopped_is_not_carried_on():
    assert channel("basal", (-100, "basal", 1.0))[[43, 44]].tolist() == [1, 0]


def test_effective_carbs_wait_rise_and_fall():
    carbs = channel("effective_carbs", (0, "carbs", 100))
    assert carbs[[3, 4, 12, 13, 47, 48]] == pytest.approx([0, 11.1, 99.9, 97.2, 2.0, 0], abs=1e-4)


def test_a_new_meal_replaces_the_old():
    assert channel("effective_carbs", (0, "carbs", 100), (12, "carbs", 10))[[11, 12]] == pytest.approx([88.8, 0])


def test_effective_bolus_in_both_readings_of_the_paper():
    assert channel("effective_bolus", (5, "bolus", 2))[[4, 5, 15, 34]] == pytest.approx([0, 2, 1.3, 0])
    assert channel("effective_bolus_share", (5, "bolus", 2))[[5, 15, 20]] == pytest.approx([2, 0.6, 0])


def test_step_weights_sum_to_five_and_a_half():
    steps = channel("weighted_steps", (20, "steps", 100))
    assert steps[[19, 20, 21, 29, 30]] == pytest.approx([0, 100, 90, 10, 0])
    assert steps.sum() == pytest.approx(550)


def test_the_moving_average_trails_and_averages_what_exists():
    ramp = range(100, 200, 10)
    expected = [100, 105, 110, 115, 120, 130, 140, 150, 160, 170]
    assert channel("moving_average", glucose=ramp).tolist() == filtered("moving_average", ramp) == expected
    assert training_inputs(trace(ramp), Inputs(2, (Scaling("moving_average"),))).window[-1, :, 0].tolist() == [160, 170]


def test_no_channel_changes_when_the_future_is_cut_off(people):
    events, inputs = (
        people[0].events[:500],
        Inputs(24, tuple(map(Scaling, CHANNELS))),
    )
    whole, cut = training_inputs(events, inputs).window, training_inputs(events[:300], inputs).window
    assert len(cut) > 100 and np.array_equal(whole[: len(cut)], cut)


def reference_kalman(values):
    """The model as published: in mmol/L, by matrices, in ten-second steps. Filtered and smoothed glucose."""
    move, noise = expm(np.array([[0, 1], [0, -0.05]]) / 6), np.diag([0, 0.005 / 6])
    x, p, history = np.array([values[0] / 18.0182, 0]), np.diag([0.25, 1.0]), []
    for step in range(30 * (len(values) - 1) + 1):
        if step:
            x, p = move @ x, move @ p @ move.T + noise
        before = x, p
        if step % 30 == 0 and (mmol := values[step // 30] / 18.0182):
            gain = p[:, 0] / (p[0, 0] + ((0.83 if mmol <= 5.55 else 0.15 * mmol) / 2) ** 2)
            x, p = x + gain * (mmol - x[0]), p - np.outer(gain, p[0])
        history.append((*before, x, p))
    smoothed = [x]
    for (_, _, x, p), (next_x, next_p, _, _) in zip(history[-2::-1], history[:0:-1], strict=True):
        smoothed.insert(0, x + p @ move.T @ np.linalg.inv(next_p) @ (smoothed[0] - next_x))
    rows = 30 * np.flatnonzero(values)
    return [18.0182 * history[row][2][0] for row in rows], [18.0182 * smoothed[row][0] for row in rows]


def test_kalman_filter_and_smoother_match_the_published_equations():
    values = [90, 97, 95, 120, 0, 0, 150, 141, 170, 160, 130, 99]
    forward, smoothed = reference_kalman(values)
    readings = trace(values)
    states = forward_states([r.instant for r in readings], [r.glucose_mgdl for r in readings])
    assert [state[0] for state in states] == pytest.approx(forward)
    assert channel("kalman", glucose=values)[np.flatnonzero(values)] == pytest.approx(forward)
    assert filtered("kalman_smoother", values) == pytest.approx(smoothed)


def test_the_kalman_forecast_carries_a_rise_on_and_lets_it_fade():
    times = np.arange(20) * 300.0
    soon, later = (mean[-1] for mean in kalman(Readings(times, times, 100 + times / 60), [30, 60]).mean.values())
    assert 195 < soon < later < soon + (soon - 195)


def test_gaps_are_filled_up_to_half_an_hour():
    assert filtered("fill_gaps", [100, *[0] * 6, 170]) == pytest.approx(range(100, 171, 10))
    assert filtered("fill_gaps", [100, *[0] * 7, 180]) == [100, 180]
    assert len(filtered("fill_all_gaps", [100, *[0] * 70, 180])) == 72


def test_a_calibration_step_is_spread_and_any_other_jump_is_kept():
    values = [100] * 10 + [160] * 10
    repaired = filtered("repair_calibrations", values, Calibration(at(9.5), 160.0))
    assert repaired[3:16] == pytest.approx(range(100, 161, 5))
    assert filtered("repair_calibrations", values, Calibration(at(3.5), 160.0)) == values


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_takes_a_single_reading(name):
    assert filtered(name, [100]) == [100]
