import io
import json
import random
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.files.tidy_writer import write_tidy
from tests.files.making import points, series, tidy, treatments, values

HOUR = timedelta(hours=1)
AUTUMN, ANY_DAY = datetime(2024, 10, 27), datetime(2024, 6, 12, 10)


def through_the_change(start=AUTUMN, minutes=5, step=HOUR):
    """A steady rise for five hours, on a clock that is set back after two."""
    return [(at - step * (at >= start + 2 * HOUR), v) for at, v in series(300 // minutes, start, minutes)]


def gaps(recording):
    return {b.instant - a.instant for a, b in pairwise(recording.events)}


@pytest.mark.parametrize("start", [AUTUMN, ANY_DAY])
@pytest.mark.parametrize("minutes", [1, 5, 15])
@pytest.mark.parametrize("arrange", [list, reversed, sorted, lambda rows: sorted(rows, key=lambda r: (r[0], -r[1]))])
def test_the_repeated_hour_is_lived_twice(read, start, minutes, arrange):
    truth = through_the_change(start, minutes)
    recording = read(tidy(arrange(truth)))
    assert (points(recording), gaps(recording)) == (truth, {minutes * 60})


@pytest.mark.parametrize("late_s", [0, 40, 130, 170, 280])
def test_a_pump_set_back_by_hand_next_morning(read, late_s):
    rows = through_the_change(AUTUMN + timedelta(hours=7, minutes=25))
    truth = rows[:24] + [(at + timedelta(seconds=late_s), value) for at, value in rows[24:]]
    assert points(read(tidy(sorted(truth, reverse=True)))) == truth


def test_a_sorted_file_that_begins_in_the_repeated_hour(read):
    truth = through_the_change()[12:]
    assert points(read(tidy(sorted(truth)))) == truth


def test_a_flight_west(read):
    truth = through_the_change(ANY_DAY, step=2 * HOUR)
    assert points(read(tidy(truth))) == truth


def test_a_second_pass_that_begins_like_the_first(read):
    truth = through_the_change()
    truth[24] = truth[12]
    assert points(read(tidy(truth))) == truth[:24] + truth[25:]


def test_cutting_a_file_short_changes_no_earlier_event(read):
    rows = [f"{at.isoformat()},{value},{value % 7 or ''}\n" for at, value in through_the_change()]
    whole = read("time,glucose_mgdl,carbs_g\n" + "".join(rows)).events
    for count in range(1, len(rows)):
        part = read("time,glucose_mgdl,carbs_g\n" + "".join(rows[:count])).events
        assert part == whole[: len(part)]


def test_the_order_survives_conversion(read):
    recording = read(tidy(sorted(through_the_change())))
    write_tidy(recording.events, written := io.StringIO())
    assert read(written.getvalue()).events == recording.events


@pytest.mark.parametrize("start", [AUTUMN, ANY_DAY])
def test_disorder_is_no_change_of_clock(read, start):
    truth = series(60, start)
    late = [*truth[:13], *truth[14:25], truth[13], *truth[25:]]
    shuffled = [random.Random(seed).sample(truth, len(truth)) for seed in range(30)]
    for rows in [late, truth + truth, truth[:25] + truth[13:], truth[::2] + truth[1::2], *shuffled]:
        recording = read(tidy(rows))
        assert (points(recording), gaps(recording)) == (truth, {300})


def test_scans_between_readings_are_no_second_pass(read):
    truth = sorted(series(20, AUTUMN, 15) + series(4, AUTUMN + timedelta(minutes=67), 9, first=70))
    assert points(read(tidy(truth))) == truth


def test_dexcoms_own_clock_orders_even_a_zigzag(read):
    truth = [(at, 100 + 40 * (step % 2) + step) for step, (at, _) in enumerate(through_the_change())]
    rows = sorted(f"{at.isoformat()},EGV,,{value},{300 * step}\n" for step, (at, value) in enumerate(truth))
    assert (
        points(read("Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL),Transmitter Time\n" + "".join(rows)))
        == truth
    )


def test_a_change_seen_by_one_file_moves_the_others(read):
    truth = through_the_change()
    recording = read(tidy(truth[45:]), tidy(truth[:50]), tidy(truth[5:40]))
    assert (points(recording), gaps(recording)) == (truth, {300})


def test_two_exports_of_one_sensor_are_not_woven_together(read):
    exact = series(12, ANY_DAY + timedelta(seconds=42))
    rounded = series(12, ANY_DAY + HOUR / 2, first=106.3)
    meals = "time,carbs_g\n2024-06-12T10:00:42,30\n", "time,carbs_g\n2024-06-12T10:00:00,30\n2024-06-12T10:00:00,10\n"
    recording = read(tidy(exact), tidy(rounded), *meals)
    assert points(recording) == exact + rounded[6:]
    assert [amount for *_, amount in treatments(recording)] == [10, 30]
    assert recording.warnings == []


def test_two_peoples_files_are_warned_of(read):
    recording = read(tidy(series(5)), tidy(series(5, first=200)))
    assert values(recording) == [100, 101, 102, 103, 104]
    assert "one person's" in recording.warnings[0]


def test_local_and_utc_times_need_a_zone(read):
    files = tidy(series(1, ANY_DAY)), json.dumps([{"created_at": "2024-06-12T07:55:00Z", "carbs": 30}])
    with pytest.raises(InputError, match="--timezone"):
        read(*files)
    times = [event.time.isoformat() for event in read(*files, timezone=ZoneInfo("Europe/Berlin")).events]
    assert times == ["2024-06-12T09:55:00", "2024-06-12T10:00:00"]


def test_a_zone_gives_utc_times_their_local_clock(read):
    text = "time,glucose_mgdl\n2024-10-27T00:30:00Z,99\n2024-10-27T01:30:00Z,99\n"
    times = [event.time.isoformat() for event in read(text, timezone=ZoneInfo("Europe/Berlin")).events]
    assert times == ["2024-10-27T02:30:00+02:00", "2024-10-27T02:30:00+01:00"]
