from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from firmware_bridge.events import Reading
from tests.receiver.rig import at, trace

WOBBLE = [120, 122, 121, 124] * 9


def with_ids(readings):
    return [replace(reading, id=f"record {index}") for index, reading in enumerate(readings)]


def moved(readings, minutes):
    return [replace(reading, time=reading.time + timedelta(minutes=minutes)) for reading in readings]


def says_clock(rig):
    return any("Clock not set" in notice for notice in rig.view.notices)


def test_readings_stay_fresh_and_in_order_when_summer_time_ends(make_rig):
    rig = make_rig(zone=ZoneInfo("America/New_York"))
    rig.clock.advance((datetime(2026, 11, 1, 5, 45, tzinfo=UTC) - at(0)).total_seconds() / 60)
    rig.restart()
    rig.measure(120, 121, 122)
    assert [f"{line.time:%H:%M%z}" for line in rig.readings] == ["01:50-0400", "01:55-0400", "01:00-0500"]
    assert not any(line.backfill for line in rig.readings)
    assert rig.view.age_s == 0


def test_a_future_dated_reading_is_set_aside_and_stalls_nothing(rig):
    ahead = Reading(at(2 * 24 * 60), 250.0)
    rig.send(Reading(at(0), 120.0))
    rig.wait(5)
    rig.send(ahead)
    rig.wait(5)
    rig.drop()
    rig.send(Reading(at(10), 110.0), ahead)
    assert [(line.glucose, line.backfill) for line in rig.lines] == [(120, False), (110, False)]
    assert sum("future" in message for message in rig.messages) == 1
    assert max(rig.source.asked_since) < at(10).timestamp()
    assert not says_clock(rig)


def test_a_reading_set_aside_does_not_pass_as_fresh_when_its_time_comes(rig):
    rig.send(Reading(at(0), 120.0), Reading(at(60), 45.0))
    rig.wait(60)
    rig.send(Reading(at(60), 45.0))
    assert [line.glucose for line in rig.readings] == [120]


def test_a_boot_into_the_past_shows_no_forecast_from_the_stored_value(rig):
    rig.send(*trace(WOBBLE))
    assert rig.view.line.forecast
    rig.restart(boot_at=at(-180))
    assert (rig.view.line.status, rig.view.line.forecast, rig.view.age_s) == ("stale", None, None)
    rig.send()
    assert says_clock(rig)
    assert rig.lines[-1].status == "stale"
    assert rig.source.asked_since[-1] < at(-180).timestamp()
    rig.wait(7)
    assert rig.sounding == ["no_data"]


def test_a_boot_at_the_time_of_the_last_reading_does_not_make_it_look_new(rig):
    rig.send(*trace(WOBBLE))
    rig.restart(boot_at=at(1))
    assert rig.view.line.status == "stale"
    rig.send()
    rig.set_clock(+600)
    assert rig.view.age_s > 600 * 60


def test_lows_alarm_after_a_boot_into_the_past_and_history_is_mended_when_the_clock_is_set(rig):
    rig.send(*trace(WOBBLE))
    rig.restart(boot_at=at(-180))  # in truth it is an hour after noon
    rig.measure(60, 50)
    assert [line.status for line in rig.readings[-2:]] == ["warming_up"] * 2
    assert rig.sounding == ["urgent_low"]
    rig.set_clock(+240)
    rig.measure(52)
    assert [(r.time, r.glucose_mgdl) for r in rig.history()[-3:]] == [(at(65), 60), (at(70), 50), (at(75), 52)]


def test_records_sent_again_after_a_boot_into_the_past_are_known_by_their_ids(rig):
    records = with_ids(trace([*WOBBLE, 125, 126], until=10))
    rig.send(*records[:-2])
    rig.restart(boot_at=at(-50))
    rig.send(*moved(records, -60))
    assert [line.glucose for line in rig.readings] == [*WOBBLE, 125, 126]
    assert rig.readings[-1].status == "ok"
    rig.set_clock(+60)
    rig.send(*records)
    assert [reading.time for reading in rig.history()] == [record.time for record in records]


@pytest.mark.parametrize("step", [-600, -60, -10, 10, 60, 365 * 24 * 60])
def test_a_sensor_dated_by_our_clock_forecasts_straight_through_a_jump(rig, step):
    rig.send(*trace(WOBBLE))
    rig.wait(2)
    rig.set_clock(step)
    assert (rig.view.age_s, rig.sounding) == (120, [])
    rig.measure(123, every=3)
    assert (rig.lines[-1].status, rig.lines[-1].backfill) == ("ok", False)
    assert len(rig.lines) == len(WOBBLE) + 1
    rig.restart()
    rig.measure(122)
    assert rig.lines[-1].status == "ok"


def test_a_service_with_its_own_clock_keeps_its_times_when_ours_jumps(rig):
    rig.send(*trace(WOBBLE))
    rig.wait(5)
    rig.set_clock(+10)
    rig.send(*trace([*WOBBLE, 123], until=5))
    assert [reading.time for reading in rig.history()] == [at(minutes) for minutes in range(-175, 10, 5)]


def test_a_service_ahead_of_our_clock_gives_no_fresh_reading_until_the_clock_is_set(rig):
    served = trace([50] * 12 + WOBBLE, until=180)
    rig.send(*served)
    assert says_clock(rig)
    assert (rig.view.line.status, rig.sounding) == ("stale", [])
    rig.wait(20)
    served.append(Reading(at(185), 123.0))
    rig.send(served[-1])
    rig.drop()
    rig.send(*served)
    assert (rig.sounding, says_clock(rig)) == (["no_data"], True)
    rig.set_clock(+165)
    rig.send(*served)
    assert [line.time for line in rig.readings] == [reading.time for reading in served]
    assert (rig.view.line.status, rig.sounding, says_clock(rig)) == ("ok", [], False)


def test_nothing_is_stored_twice_when_both_clocks_were_ahead_and_are_set_back(rig):
    served = trace(WOBBLE)
    rig.send(*served)
    rig.restart(boot_at=at(-62))
    for _ in range(2):
        rig.send(*served[:23], Reading(at(-62), 99.0))
        rig.drop()
    assert len(rig.history()) == len(WOBBLE) + 1
    assert rig.view.line.glucose == 99


def test_silence_goes_stale_then_alerts_at_twenty_minutes_whatever_the_wall_clock_does(rig):
    rig.send(*trace(WOBBLE))
    rig.set_clock(-300)
    rig.wait(19)
    assert (rig.lines[-1].status, rig.lines[-1].alerts, rig.sounding) == ("stale", (), [])
    rig.wait(1)
    assert (rig.lines[-1].alerts, rig.sounding) == (("no_data",), ["no_data"])


def test_a_source_that_never_answers_is_not_silence(rig):
    rig.wait(1)
    assert [line.status for line in rig.lines] == ["stale"]
    rig.wait(19)
    assert (rig.lines[-1].alerts, rig.sounding) == (("no_data",), ["no_data"])
