from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.display.chart_data import future
from edge_runtime.display.summary import glance
from edge_runtime.forecast.alerts import Limits
from edge_runtime.forecast.line import Forecast, Line
from edge_runtime.outputs.terminal_screen import frame, to_text
from edge_runtime.web.page_data import page_state
from tests.outputs.views import NOW, view_of


def screen(view, width=80, height=23):
    return to_text(frame(view, width, height), width, colour=False)


@pytest.mark.parametrize(
    ("chance", "outlook", "odds"),
    [
        (0, "unlikely", "under 1 in 100"),
        (0.04, "unlikely", "about 4 in 100"),
        (0.097, "unlikely", "about 1 in 10"),
        (0.22, "possible", "about 2 in 10"),
        (0.7, "likely", "about 7 in 10"),
        (1, "likely", "over 9 in 10"),
    ],
)
def test_the_chance_of_a_low_in_plain_words(chance, outlook, odds):
    words = glance(view_of(p_low=chance), "mmol")
    assert words.outlook == f"A low is {outlook}"
    assert words.outlook_detail == f"Chance of going under 3.9 in the next 30 minutes: {odds}."


def test_a_low_or_its_warning_is_never_called_unlikely():
    assert glance(view_of([78], limits=Limits(low=80)), "mgdl").outlook == "You are low now"
    view = view_of([90])
    assert glance(replace(view, line=replace(view.line, alerts=("low_soon",))), "mgdl").outlook == "A low may be coming"


@pytest.mark.parametrize(
    "change",
    [{"line": Line(NOW, None, "stale")}, {"line": Line(NOW, None, "sensor_error")}, {"age_s": 1300}, {"age_s": None}],
)
def test_without_a_fresh_reading_there_is_no_arrow_forecast_or_reassurance(change):
    view = view_of(**change)
    words = glance(view, "mgdl")
    assert (words.level, words.arrow, words.outlook, words.ahead, future(view)) == ("stale", "", "No forecast", [], [])


def test_past_forecasts_are_judged_by_the_readings_that_came():
    rising = [100 + 2 * step for step in range(16)]  # 12 up in half an hour, which misses a band of 10
    assert page_state(view_of(rising), "mgdl")["record"][1:] == [
        "30 min ahead: off by 12 mg/dL on average; 0 of 10 readings were in its range.",
        "1 h ahead: off by 24 mg/dL on average; 0 of 4 readings were in its range.",
    ]
    assert "off by 0.0 mmol/L on average; 4 of 4" in page_state(view_of([100] * 10), "mmol")["record"][1]
    assert "Too few" in page_state(view_of([100] * 7), "mgdl")["record"][0]


def test_a_model_with_one_horizon_and_no_band_or_chance_is_shown_as_such():
    view = view_of()
    view = replace(view, line=replace(view.line, forecast=Forecast((45,), [95.0], None, None), p_low=None))
    assert glance(view, "mgdl").ahead == [("in 45 min", "95", "")]
    assert "░" not in "".join(screen(view))


def test_the_terminal_shows_the_alarm_the_band_and_the_link():
    text = "\n".join(screen(view_of([120, 100, 80, 62], alarms=(ActiveAlarm("low", 1),))))
    for shown in ("62 →", "! LOW", "in 30 min 62 (52–72)", "test sensor: connected", "Not a medical device"):
        assert shown in text
    assert text.count("░") > 24


def test_a_message_cannot_steer_the_terminal():
    assert "a?[2J?b" in screen(view_of(notices=("a\x1b[2J\x9bb",)))


@given(st.lists(st.floats(1, 1000), max_size=45), st.integers(20, 200), st.integers(1, 60), st.floats(-200, 200))
def test_any_readings_fit_any_terminal(values, width, height, minutes_late):
    rows = screen(view_of(values, now=NOW + timedelta(minutes=minutes_late)), width, height)
    assert len(rows) <= height
    assert max(map(len, rows)) <= width
