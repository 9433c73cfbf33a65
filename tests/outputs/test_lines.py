import csv
import io
import json
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from edge_runtime.display.wording import percent, trend_of
from edge_runtime.forecast.line import Forecast, Line, Risk
from edge_runtime.outputs.printer import line_printer

MINUTES = tuple(range(5, 121, 5))
MEAN = [96.0 - step / 5 for step in MINUTES]
FALLING = Line(
    datetime(2026, 3, 1, 23, 55),
    96.0,
    "ok",
    Forecast(MINUTES, MEAN, [value - 18 for value in MEAN], [value + 36 for value in MEAN]),
    p_low=0.42,
    alerts=("low_soon",),
    trend=-1.2,
)
UNDER_THE_LIMIT = Line(datetime(2026, 3, 2), 40.0, "out_of_range", alerts=("low", "urgent_low"), limit="low")


def printed(format, *lines, unit="mgdl", **options):
    stream = io.StringIO()
    print_line = line_printer(format, unit, stream, **options)
    for line in lines:
        print_line(line)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("unit", "row"),
    [
        ("mgdl", "23:55 96 ↘ 90 (72–126) 84 (66–120) 72 (54–108) 42% LOW SOON"),
        ("mmol", "23:55 5.3 ↘ 5.0 (4.0–7.0) 4.7 (3.7–6.7) 4.0 (3.0–6.0) 42% LOW SOON"),
    ],
)
def test_the_table_shows_the_forecast_its_band_and_the_chance_of_a_low(unit, row):
    table = printed("table", FALLING, unit=unit)
    assert table.splitlines()[-1].split() == row.split()
    assert "Not a medical device" in table
    assert "simulated" not in table


def test_the_table_says_why_there_is_no_forecast_and_dates_each_day_once():
    table = printed("table", FALLING, UNDER_THE_LIMIT, replace(FALLING, time=FALLING.time + timedelta(minutes=10)))
    assert "LOW      no forecast: beyond what the sensor can measure" in table
    assert "URGENT LOW, LOW" in table
    assert (table.count("2026-03-01"), table.count("2026-03-02"), table.count("medical")) == (1, 1, 1)


def test_the_table_labels_simulated_and_caught_up_lines():
    table = printed("table", replace(FALLING, simulated=True, backfill=True))
    assert "simulated" in table
    assert "caught up" in table


def test_a_model_with_one_horizon_and_no_band_gets_one_column():
    line = replace(FALLING, forecast=Forecast((45,), [80.0], None, None), p_low=None)
    heading, row = printed("table", line, minutes=(45,)).splitlines()[-2:]
    assert heading.split() == ["time", "now", "in", "45", "min", "low?"]
    assert row.split() == ["23:55", "96", "↘", "80", "LOW", "SOON"]


def test_the_table_survives_a_stream_without_arrows():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    line_printer("table", "mgdl", stream)(FALLING)
    assert b"90 (72-126)" in stream.buffer.getvalue()


def test_json_lines_are_flushed_at_once_and_always_in_mgdl():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="utf-8")
    line_printer("jsonl", "mmol", stream)(FALLING)
    assert json.loads(stream.buffer.getvalue())["glucose"] == 96


def test_csv_has_every_horizon_in_mgdl_even_before_the_first_forecast():
    without, with_forecast = csv.DictReader(io.StringIO(printed("csv", UNDER_THE_LIMIT, FALLING, unit="mmol")))
    assert (without["limit"], without["alerts"], without["high_120"]) == ("low", "low urgent_low", "")
    assert [with_forecast[name] for name in ("p_low", "mean_30", "low_30", "high_120")] == [
        "0.42",
        "90.0",
        "72.0",
        "108.0",
    ]


def test_arrows_and_chances():
    assert [trend_of(rate).arrow for rate in (None, -9, -2, -1, -0.9, 0.9, 1, 2.9, 3)] == [
        *("", "↓↓", "↓", "↘", "→", "→", "↗", "↑", "↑↑")
    ]
    assert [percent(chance) for chance in (0, 0.01, 0.5, 1)] == ["<1%", "1%", "50%", ">99%"]


def test_the_table_and_the_csv_show_the_risk_for_the_wearers_own_limit():
    line = replace(FALLING, risk=Risk(80, 0.61, 0.12, minutes_to_low=20, lowest=64, night=0.3))
    row = printed("table", line).splitlines()[-1]
    assert row.endswith("61%  LOW SOON, in 20 min, down to 64, urgent 12%, tonight 30%, low limit 80")
    (fields,) = csv.DictReader(io.StringIO(printed("csv", line)))
    assert [fields[f"risk_{name}"] for name in ("limit", "low", "lowest", "still_low")] == ["80", "0.61", "64", ""]
