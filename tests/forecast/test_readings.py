"""When the window can be trusted, and what the lines say when it cannot."""

import math
from datetime import UTC, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_runtime.features.inputs import Inputs, Scaling
from edge_runtime.features.training_inputs import training_inputs
from edgepred import Calibration, Forecaster, Reading, SensorChange, SensorError, Tick, Treatment
from firmware_bridge.events import ClockSet
from tests.forecast.making import at, feed, lines_of, model, readings, statuses

HOUR = [120 + n for n in range(12)]


@pytest.mark.parametrize("every", [1, 5, 15])
def test_forecasts_begin_after_half_an_hour_on_any_sensor(every):
    lines = lines_of(readings([120 + n * every / 10 for n in range(60 // every)], every=every))
    first = next(n for n, line in enumerate(lines) if line.forecast)
    assert 27 <= first * every <= 30
    assert {line.status for line in lines[:first]} == {"warming_up"} and {line.status for line in lines[first:]} == {
        "ok"
    }


@pytest.mark.parametrize("every", [5, 15])
@pytest.mark.parametrize(("missed", "status"), [(1, "ok"), (2, "ok"), (3, "gap")])
def test_rides_over_two_missed_readings_and_no_more(every, missed, status):
    assert statuses(readings([*HOUR, *[None] * missed, 133], every=every))[-1] == status


def test_extra_readings_do_not_make_a_slow_sensor_fast():
    scanned = sorted(readings(HOUR, every=15) + readings([125, 127, 129], 62, 45), key=lambda r: r.time)
    assert statuses([*scanned, Reading(at(195), 133)])[-1] == "ok"


def test_no_trend_or_forecast_is_drawn_across_a_gap():
    after = readings([80] * 7, first=180)
    lines = lines_of(readings([200 + n for n in range(12)]) + after)[-7:]
    assert [line.status for line in lines] == ["gap"] * 6 + ["ok"]
    assert [line.trend for line in lines[:2]] == [None, 0.0]


def test_a_step_that_glucose_cannot_make_restarts_the_window_but_still_alerts():
    line = lines_of(readings([*[150] * 12, 50]))[-1]
    assert (line.status, line.forecast, line.alerts) == ("jump", None, ("low", "urgent_low"))


def test_a_fast_real_fall_is_forecast():
    assert statuses(readings([*[240] * 8, 220, 195, 170, 145, 120]))[-1] == "ok"


def test_a_calibration_restarts_the_slope_only_if_the_sensor_steps():
    before = [*readings([130, 131] * 5), Calibration(at(47), 190)]
    lines = lines_of(before + readings([162, 163], first=50))
    assert [(line.status, line.trend) for line in lines[-2:]] == [("jump", None), ("jump", 0.2)]
    assert statuses(before + readings([133, 134], first=50))[-1] == "ok"


def test_a_new_sensor_warms_up_even_if_it_is_told_of_late():
    told_late = [*readings(HOUR), SensorChange(at(52)), Reading(at(60), 132)]
    assert statuses(told_late)[-2:] == ["ok", "warming_up"]


@pytest.mark.parametrize(("level", "status"), [(290, "stuck"), (100, "ok"), (400, "ok")])
def test_a_flat_hour_is_a_fault_only_when_high(level, status):
    assert statuses(readings([level, level, level + 1, level] * 4))[-1] == status


@pytest.mark.parametrize(("limit", "value", "alerts"), [("low", 40, ("low", "urgent_low")), ("high", 400, ("high",))])
def test_a_limit_alerts_and_is_no_origin(limit, value, alerts):
    line = lines_of([*readings([value + 2] * 8), Reading(at(40), value, limit)])[-1]
    assert (line.status, line.forecast, line.alerts, line.to_dict()["limit"]) == ("out_of_range", None, alerts, limit)


@pytest.mark.parametrize("value", [math.nan, math.inf, 0, -5])
def test_a_value_that_is_no_glucose_is_a_sensor_error(value):
    lines = lines_of(readings([*HOUR, value, 133]))
    assert (lines[-2].status, lines[-2].glucose, lines[-2].alerts, lines[-1].status) == ("sensor_error", None, (), "ok")


def test_twins_are_one_reading_and_a_minute_apart_is_two():
    twins = [Reading(at(0), 139), Reading(at(5), 137), Reading(at(-0.01), 139), Reading(at(5.4), 137)]
    assert len(lines_of(twins)) == 2 and len(lines_of([*twins, Reading(at(6), 137)])) == 3


def test_a_late_reading_has_no_line_but_closes_its_gap():
    whole = readings([*HOUR, *HOUR[::-1]])
    late = lines_of([*whole[:12], whole[16], *whole[12:16], whole[17]], learning=False)
    assert [line.status for line in late[-2:]] == ["gap", "ok"] and len(late) == 14
    np.testing.assert_allclose(late[-1].forecast.mean, lines_of(whole[:18])[-1].forecast.mean, atol=5)


def test_order_is_by_instant_when_the_clocks_go_back():
    summer = timezone(timedelta(hours=1))
    times = [at(5 * n).replace(tzinfo=UTC).astimezone(summer if n < 10 else UTC) for n in range(20)]
    assert statuses([Reading(time, 120 + n) for n, time in enumerate(times)])[6:] == ["ok"] * 14


def test_a_clock_step_keeps_the_window_and_an_unknown_one_forgets_it():
    for step_s, status in [(-7200.0, "ok"), (None, "warming_up")]:
        assert statuses([*readings(HOUR), ClockSet(at(-60), step_s), Reading(at(-60), 132)])[-1] == status


def test_two_far_readings_are_no_trace():
    assert statuses(readings([180, 90], every=45)) == ["warming_up", "gap"]


def test_a_reading_dated_a_year_ahead_does_not_silence_the_rest():
    lines = lines_of([*readings(HOUR), Reading(at(525_600), 130), *readings([50] * 3, first=60)])
    assert [line.alerts for line in lines[-3:]] == [("low", "urgent_low")] * 3


@pytest.mark.parametrize("value", [5.5, 650])
def test_a_number_beyond_any_sensor_is_echoed_but_is_no_origin(value):
    line = lines_of(readings([value] * 8))[-1]
    assert (line.glucose, line.status) == (value, "out_of_range")


def test_numpy_numbers_are_numbers():
    assert lines_of(readings(np.array(HOUR, np.float32)))[-1].to_json() == lines_of(readings(HOUR))[-1].to_json()


def test_silence_is_said_then_alerted_then_repeated():
    lines = lines_of([*readings(HOUR), *[Tick(at(55 + n)) for n in range(1, 31)]])[12:]
    assert [(line.time, line.alerts) for line in lines] == [
        (at(55 + minutes), ("no_data",) if minutes >= 20 else ()) for minutes in (11, 16, 20, 25, 30)
    ]
    assert {(line.status, line.glucose, line.forecast) for line in lines} == {("stale", None, None)}


def test_no_data_needs_no_first_reading_and_errors_do_not_put_it_off():
    assert lines_of([SensorError(at(5 * n), "noise") for n in range(5)])[-1].alerts == ("no_data",)


def test_without_a_model_measured_alerts_hold():
    lines = feed(Forecaster(None), readings([251, 250, 70, 69.9, 54, 53.9]))
    assert [line.alerts for line in lines] == [("high",), (), (), ("low",), ("low",), ("low", "urgent_low")]
    assert {line.status for line in lines} == {"no_model"}


STEPS = st.tuples(st.sampled_from([-12, 0, 0.3, 1, 4.5, 5, 5, 5, 5, 5.5, 10, 15, 15, 40, 1500]), st.integers(-25, 25))


def walk(steps):
    minutes, value, events = 0, 120, []
    for wait, change in steps:
        minutes, value = minutes + wait, min(max(value + change, 21), 590)
        events.append(Treatment(at(minutes), "carbs", value) if change == 7 else Reading(at(minutes), value))
    return events


@given(st.lists(STEPS, min_size=30, max_size=120))
def test_any_walk_gives_ordered_bounded_lines(steps):
    lines = lines_of(walk(steps))
    assert [line.time for line in lines] == sorted({line.time for line in lines})
    for line in lines:
        assert (line.status == "ok") == (line.forecast is not None) == (line.p_low is not None)
        if forecast := line.forecast:
            assert all(
                20 <= a <= b <= c <= 600 for a, b, c in zip(forecast.low, forecast.mean, forecast.high, strict=True)
            )
            assert 0 <= line.p_low <= 1


@given(st.lists(STEPS, min_size=30, max_size=120))
def test_training_has_a_window_exactly_where_the_device_forecasts(steps):
    events = walk(steps)
    forecast_at = [Reading(line.time, 0).instant for line in lines_of(events) if line.forecast]
    assert training_inputs(events, model().card.inputs).instants.tolist() == forecast_at


def test_the_window_is_on_real_times():
    ramp = [Reading(at(minutes), 100 + minutes) for minutes in (0, 4, 11, 16, 30, 33)]
    inputs = Inputs(8, (Scaling("glucose"), Scaling("difference"), Scaling("interval")))
    glucose, difference, interval = training_inputs(ramp, inputs).window[-1].T
    assert glucose.tolist() == [100, 103, 108, 113, 118, 123, 128, 133]
    assert difference.tolist() == [0, 3, 5, 5, 5, 5, 5, 5]
    assert interval.tolist() == [25, 4, 7, 5, 14, 14, 14, 3]
