from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from firmware_bridge.events import Notice, Reading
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


def test_a_link_that_brings_no_reading_does_not_vouch_for_the_stored_one(rig):
    rig.send(*trace(WOBBLE))
    rig.restart(boot_at=at(1))
    rig.send(Notice(at(1), "still listening"))
    assert (rig.view.line.status, rig.view.age_s) == ("stale", None)


@pytest.mark.parametrize("resent", [0, 36])
def test_a_clock_that_was_behind_is_not_right_once_it_has_passed_the_stored_reading(rig, resent):
    rig.send(*trace(WOBBLE))
    rig.restart(boot_at=at(-8))
    rig.send(*trace(WOBBLE)[:resent])
    rig.wait(9)
    assert (rig.view.line.status, says_clock(rig)) == ("stale", True)
    rig.measure(121)
    assert (rig.view.line.glucose, says_clock(rig)) == (121, False)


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


def serve_ahead(rig, lead, values):
    """A service whose clock is `lead` minutes ahead, and which sends all again to each new connection."""
    served = with_ids(trace([*WOBBLE, *values], until=lead + 5 * len(values)))
    rig.send(*served[: len(WOBBLE)])
    for count in range(len(WOBBLE), len(served)):
        connections = len(rig.source.asked_since)
        rig.wait(5)
        rig.send(served[count])
        if len(rig.source.asked_since) > connections:
            rig.send(*served[: count + 1])
    return served


@pytest.mark.parametrize("lead", [6, 9, 14, 25, 59])
def test_a_clock_some_minutes_behind_the_service_costs_no_alarm_and_no_reading(rig, lead):
    served = serve_ahead(rig, lead, [100, 80, 65, 50])
    assert (rig.sounding, rig.view.age_s, rig.view.line.status, says_clock(rig)) == (["urgent_low"], 0, "ok", True)
    rig.set_clock(lead)
    rig.send(*served)
    assert (rig.view.now, says_clock(rig)) == (served[-1].time, False)
    assert [line.time for line in rig.readings] == [reading.time for reading in served]
    assert rig.history() == served


def test_a_service_hours_ahead_is_not_followed(rig):
    serve_ahead(rig, 180, [120, 121, 122, 123, 124])
    assert (rig.view.now, rig.sounding, says_clock(rig)) == (at(25), ["no_data"], True)
    assert [line.time for line in rig.lines] == sorted(line.time for line in rig.lines)


def test_a_phone_whose_clock_leaps_ahead_for_a_while_stalls_nothing(rig):
    rig.send(*trace(WOBBLE))
    for minutes in (5, 10, 15):
        rig.wait(5)
        rig.send(Reading(at(minutes + 50), 250.0))
    rig.wait(5)
    rig.send(Reading(at(20), 50.0))
    assert (rig.view.line.glucose, rig.sounding, says_clock(rig)) == (50, ["urgent_low"], False)


@pytest.mark.parametrize("lead", [32, 122])
def test_a_second_uploader_whose_clock_is_ahead_costs_no_alarm(rig, lead):
    rig.send(*trace(WOBBLE))
    for minutes in range(5, 180, 5):
        rig.wait(5)
        rig.send(Reading(at(minutes), 50.0), Reading(at(minutes + lead), 50.0))
    assert (rig.view.now, rig.sounding, says_clock(rig)) == (at(175), ["urgent_low"], False)
    assert not any(line.backfill for line in rig.lines[len(WOBBLE) :])


def test_a_week_of_future_readings_is_remembered_across_a_drop(rig):
    served = trace([120, 121] * 1100, until=11_000)
    rig.send(*served)
    rig.wait(30)
    rig.drop()
    rig.send(*served)
    assert (rig.readings, says_clock(rig)) == ([], True)


def test_known_records_are_not_stored_again_when_their_dates_have_moved_unevenly(rig):
    records = with_ids(trace(WOBBLE))
    rig.send(*records)
    rig.drop()
    rig.send(*moved(records[:10], -7), *records[10:])
    assert rig.history() == records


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
