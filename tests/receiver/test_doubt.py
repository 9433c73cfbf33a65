"""Doubt about a reading's time or value never silences a low, and true back-fill never sounds."""

import json
from datetime import datetime, timedelta

import pytest

from edge_runtime.alarms.rules import Rules, Schedule
from edge_runtime.settings import Settings
from edgepred import Forecaster
from firmware_bridge.events import Reading, Treatment
from tests.receiver.rig import at, shipped_model, trace

WOBBLE = [120, 122, 121, 124] * 9


def uploaded(minutes, value):
    return Reading(at(minutes), float(value), id=f"{minutes}:{value}")


HISTORY = [uploaded(5 * (index + 1 - len(WOBBLE)), value) for index, value in enumerate(WOBBLE)]


@pytest.fixture
def rig(make_rig):
    rig = make_rig(network=True)
    rig.send(*HISTORY)
    return rig


def events_of(rig, alarm):
    return [event.action for event in rig.alarms if event.alarm == alarm and event.action != "repeated"]


@pytest.mark.parametrize("step", [-2000, -180, -60, -58, -20, -11, -10, 7, 11, 60, 180, 2000])
def test_a_low_sounds_at_once_and_ends_whatever_the_phones_clock_is_set_to(rig, step):
    rig.wait(5)
    rig.send(uploaded(5 + step, 45))
    assert rig.sounding[0] == "urgent_low"
    assert json.loads(rig.alarms[-1].to_json()).items() >= {"glucose": 45, "time_in_doubt": True}.items()
    assert (rig.view.line.status, rig.view.doubtful_low.glucose_mgdl) == ("time_in_doubt", 45)
    assert (rig.lines[-1].glucose, "urgent_low" in rig.lines[-1].alerts) == (None, True)
    assert any("in doubt" in notice for notice in rig.view.notices)
    for minutes in range(10, 45, 5):
        rig.wait(5)
        rig.send(uploaded(minutes + step, 80 + minutes))
    assert not {"low", "urgent_low"} & {alarm.alarm for alarm in rig.view.alarms}


@pytest.mark.parametrize("restart", [False, True])
def test_both_clocks_go_back_an_hour_and_the_service_keeps_its_old_entries(rig, restart):
    served = [Treatment(at(-90), "bolus", 3.0, id="dose"), *HISTORY]
    rig.send(served[0])
    rig.set_clock(-60)
    rig.restart() if restart else None
    rig.send(*served)
    for count, value in enumerate([45, 44, 43, 42, 41], 1):
        rig.wait(5)
        served.append(uploaded(5 * count - 60, value))
        rig.send(served[-1])
        assert rig.sounding == ["urgent_low"]
        rig.drop()
        rig.send(*served)
    assert [line.glucose for line in rig.readings[-5:]] == [45, 44, 43, 42, 41]
    assert len(rig.history()) == len(served)


@pytest.mark.parametrize("offset", [0, 2])
def test_a_first_contact_finds_the_new_low_among_old_entries_that_are_dated_ahead(make_rig, offset):
    rig = make_rig(network=True)
    rig.send(*trace(WOBBLE, until=45), *trace([47, 45, 43], until=-offset))
    assert (rig.sounding, rig.alarms[0].glucose) == (["urgent_low"], 43)


@pytest.mark.parametrize("late", [20, 60])
def test_a_source_that_is_always_late_sounds_its_lows_and_is_named_as_the_cause(make_rig, late):
    rig = make_rig(network=True)
    rig.send(*trace(WOBBLE, until=-late))
    assert rig.sounding == ["no_data"]
    assert any("uploads are late, or a clock is wrong" in notice for notice in rig.view.notices)
    for count, value in enumerate([45, 44, 90], 1):
        rig.wait(5)
        rig.send(uploaded(5 * count - late, value))
    assert (events_of(rig, "urgent_low"), events_of(rig, "no_data")) == (["started", "cleared"], ["started"])


def test_the_wearer_can_allow_for_a_late_source(make_rig):
    rig = make_rig(settings=Settings(schedule=Schedule(day=Rules(no_data_s=35 * 60))))
    for count in range(20):
        rig.send(uploaded(5 * count - 20, 120))
        rig.wait(5)
    assert rig.alarms == []
    rig.wait(10)
    assert rig.sounding == ["no_data"]


def test_a_source_whose_last_word_was_a_low_sounds_at_first_contact(make_rig):
    rig = make_rig()
    rig.send(*trace([60, 50], until=-30))
    assert rig.sounding == ["urgent_low", "no_data"]


@pytest.mark.parametrize("how", ["at once", "one by one", "with the next reading", "after a drop", "after a restart"])
def test_lows_that_fill_a_gap_are_backfill(make_rig, how):
    rig, lows = make_rig(network=True), trace([50, 45, 48], until=-70)
    known = [reading for reading in HISTORY if not at(-80) <= reading.time <= at(-70)]
    rig.send(*known)
    rig.wait(1 if how in ("at once", "one by one") else 5)
    if how == "one by one":
        for low in lows:
            rig.send(low)
    else:
        {"after a drop": rig.drop, "after a restart": rig.restart}.get(how, list)()
        rig.send(*lows, *([uploaded(5, 120)] if how == "with the next reading" else known))
    assert (rig.alarms, len(rig.view.readings)) == ([], len(HISTORY) + (how == "with the next reading"))


def test_an_old_second_copy_of_a_reading_sounds_at_no_restart(rig):
    rig.restart()
    rig.send(*HISTORY, uploaded(-100, 45))
    assert rig.alarms == []


@pytest.mark.parametrize("apart_s", [10, 60, 150, 240])
def test_two_traces_hold_one_alarm_and_its_snooze(make_rig, apart_s):
    rig = make_rig(network=True)
    for count, value in enumerate([90, 85, 80, 75, 68, 66, 65, 66, 64, 65, 67, 66]):
        first, second = (value + 18, value) if apart_s == 10 else (value, value + 18)
        rig.send(Reading(rig.clock.now(), first))
        rig.clock.advance(apart_s / 60)
        rig.send(Reading(rig.clock.now(), second))
        rig.clock.advance(5 - apart_s / 60)
        if count == 5:
            rig.ask("snooze", alarm="low", minutes=60)
    assert (events_of(rig, "low"), rig.sounding) == (["started", "snoozed"], [])
    assert any(("in doubt" if apart_s == 10 else "two traces") in notice for notice in rig.view.notices)


def test_one_sensor_that_reads_each_minute_is_not_two_traces(rig):
    rig.measure(*range(120, 60, -3), *range(60, 90, 3), every=1)
    assert events_of(rig, "low") == ["started", "cleared"]
    assert not any("two traces" in notice for notice in rig.view.notices)


def test_a_sources_insulin_can_be_ignored_but_not_the_wearers_own(make_rig):
    rig = make_rig(settings=Settings(ignore_insulin=True))
    rig.send(Treatment(at(-5), "bolus", 24.0), Treatment(at(-5), "carbs", 30.0))
    rig.ask("log", bolus_u=2)
    assert [treatment.amount for treatment in rig.history()] == [30, 2]


def test_one_extra_reading_of_a_slow_sensor_brings_no_false_no_data(make_rig):
    rig = make_rig()
    rig.measure(260, 240, 220, 200, 180, every=15)
    rig.measure(173, every=5)
    rig.measure(160, every=10)
    rig.wait(15)
    assert (rig.view.line.glucose, events_of(rig, "no_data")) == (160, [])


@pytest.mark.parametrize("second_pass", [[45] * 12, [120] * 8 + [45] * 4, [110, 90, 70] + [50] * 9])
@pytest.mark.parametrize("seconds_later", [0, 100])
def test_times_without_an_offset_alert_through_the_repeated_hour(second_pass, seconds_later):
    midnight, forecaster = datetime(2026, 10, 25), Forecaster(shipped_model())
    for count in range(24):
        forecaster.feed(Reading(midnight + timedelta(minutes=5 * count), 120))
    start = midnight + timedelta(hours=1, seconds=seconds_later)
    for count, value in enumerate(second_pass):
        line = forecaster.feed(Reading(start + timedelta(minutes=5 * count), value))
        assert value > 54 or "urgent_low" in line.alerts


@pytest.mark.parametrize("values", [(45, 76), (76, 45)])
@pytest.mark.parametrize("late", [0, 3])
def test_of_two_copies_of_the_latest_reading_the_low_one_sounds(make_rig, values, late):
    rig = make_rig(network=True)
    rig.send(*(Reading(at(-late + index / 6), value) for index, value in enumerate(values)))
    assert (rig.sounding, rig.readings[-1].backfill) == (["urgent_low"], False)


@pytest.mark.parametrize("restart", [False, True])
def test_a_stray_date_in_the_future_ends_no_low(rig, restart):
    rig.measure(45)
    rig.restart() if restart else rig.wait(16)
    rig.send(uploaded(600, 120))
    assert "urgent_low" in rig.sounding


def test_a_snooze_ends_with_its_low_though_the_source_is_late(make_rig):
    rig = make_rig()
    for count, value in enumerate([65, 90, 120, 62]):
        rig.send(uploaded(5 * count - 20, value))
        if not count:
            rig.ask("snooze", alarm="low", minutes=60)
        rig.wait(5)
    assert "low" in rig.sounding


def test_a_backlogs_low_ends_as_soon_as_the_present_arrives(make_rig):
    rig = make_rig()
    rig.send(*trace([70, 50], until=-165))
    rig.send(*trace([120] * 33))
    assert rig.sounding == []


def test_a_late_reading_on_an_ordinary_night_still_has_no_line():
    forecaster = Forecaster(shipped_model())
    for minute in (0, 15, 20, 25, 30, 35, 40, 45, 50):
        forecaster.feed(Reading(datetime(2026, 7, 1, 23, minute), 120))
    assert [forecaster.feed(Reading(datetime(2026, 7, 1, 23, minute), 50)) for minute in (5, 45)] == [None, None]
