"""Alarms that a family can sleep with."""

from dataclasses import replace
from datetime import datetime

import pytest

from edge_runtime.alarms import machine
from edge_runtime.alarms.rules import DEFAULT_NIGHT, Rules
from edge_runtime.forecast.line import Risk
from firmware_bridge.demo import simulated_person
from firmware_bridge.events import Reading, Treatment
from firmware_bridge.files.tidy_writer import write_tidy
from tests.receiver.night import Night
from tests.receiver.rig import at, exported, replay


def warn(night, *chances):
    for chance in chances:
        night.read(85, also=("low_soon",) * (chance >= 0.3), risk=Risk(70, chance, 0))


def soundings(night):
    return [(change.alarm, change.level) for change in night.changes if change.level]


def test_a_warning_never_gets_the_sound_of_an_urgent_low():
    warn(night := Night(), *[0.5] * 30)
    assert [level for _, level in soundings(night)] == [1] + [2] * (145 // machine.ALARMS["low_soon"].repeat_min)


def test_a_warning_falls_silent_with_its_forecast_and_repeats_early_only_if_the_danger_grows():
    warn(night := Night(), 0.35, 0.4, 0.1)
    assert (len(soundings(night)), night.sounding, list(night.state.active)) == (1, [], ["low_soon"])
    warn(night, 0.9)
    assert (len(soundings(night)), night.sounding) == (2, ["low_soon"])


@pytest.mark.parametrize(("rules", "count"), [(Rules(), 1), (DEFAULT_NIGHT, 0)])
def test_a_doubtful_warning_wakes_nobody_and_a_likely_one_does(rules, count):
    warn(night := Night(rules), 0.31)
    assert len(soundings(night)) == count
    warn(night, 0.8)
    assert night.sounding == ["low_soon"]


def test_a_high_must_last_through_its_delay():
    night = Night(Rules(high_delay_s=1800))
    night.read(260, 270, 260, 200, *[260] * 6)
    assert night.changes == []
    night.read(260)
    assert night.told("started") == [("high", "started")]


@pytest.mark.parametrize(("values", "sounds"), [((60, 63, 66, 69, 71, 72, 80), False), ((60, 61, 60, 61), True)])
def test_the_way_up_from_an_urgent_low_is_quiet_unless_it_stalls(values, sounds):
    night = Night()
    night.read(50, *values)
    assert any(alarm == "low" for alarm, _ in soundings(night)) == sounds
    assert ("low", "started") not in night.told("started")


TREATING = {
    "button": lambda rig: rig.ask("treated"),
    "log": lambda rig: rig.ask("log", carbs_g=15),
    "source": lambda rig: rig.send(Treatment(rig.clock.now(), "carbs", 15.0)),
}


@pytest.mark.parametrize("treat", TREATING.values(), ids=TREATING)
@pytest.mark.parametrize(("values", "sounding"), [((60, 63, 68), []), ((63, 62, 63), ["low"]), ((66, 69, 60), ["low"])])
def test_a_treated_low_sounds_again_after_15_minutes_unless_it_is_rising(rig, treat, values, sounding):
    rig.measure(64)
    rig.wait(1)
    treat(rig)
    rig.measure(values[0], every=4)
    rig.measure(*values[1:])
    assert (rig.sounding, rig.view.alarms[0].treated) == ([], True)
    rig.wait(1)
    assert rig.sounding == sounding


@pytest.mark.parametrize("treat", TREATING.values(), ids=TREATING)
def test_treating_never_quiets_an_urgent_low_or_one_that_has_not_come(rig, treat):
    rig.measure(100)
    treat(rig)
    rig.measure(64)
    assert rig.sounding == ["low"]
    treat(rig)
    rig.measure(50)
    treat(rig)
    assert rig.sounding == ["urgent_low"]


def test_old_carbs_carbs_taken_back_and_silence_do_not_keep_a_low_quiet(rig):
    rig.measure(64)
    rig.ask("log", carbs_g=40, minutes_ago=60)
    assert rig.sounding == ["low"]
    rig.ask("log", carbs_g=15)
    rig.ask("undo")
    assert rig.sounding == ["low"]
    rig.ask("treated")
    rig.wait(15)
    assert rig.sounding == ["low"]


def test_a_replay_gives_the_alarm_events_of_a_live_receiver_at_their_times(rig, tmp_path):
    day = [event for event in simulated_person(0.6, start=at(5)) if not at(60) < event.time < at(120)]
    events = [
        replace(event, glucose_mgdl=event.glucose_mgdl - 15) if isinstance(event, Reading) else event for event in day
    ]
    for event in events:
        while rig.clock.wall_s < event.instant - 60:
            rig.wait(1)
        rig.clock.advance((event.instant - rig.clock.wall_s) / 60)
        rig.source.script.put_nowait([event])
        rig.send() if isinstance(event, Reading) else None
    with (path := tmp_path / "day.csv").open("w") as stream:
        write_tidy(events, stream)
    replay(path, "--state", tmp_path / "replayed")
    rows = exported(tmp_path / "replayed", "--alarms")
    replayed = [(datetime.fromisoformat(row["time"]), row["alarm"], row["action"], int(row["level"])) for row in rows]
    assert replayed == [(event.time, event.alarm, event.action, event.level) for event in rig.alarms]
    assert {(at(80), "no_data", "started", 1), (at(85), "no_data", "repeated", 2)} <= set(replayed)
    assert sum(row[1:3] == ("urgent_low", "repeated") for row in replayed) > 5


def test_a_doubtful_warning_of_a_deep_low_wakes_all_the_same():
    night = Night(DEFAULT_NIGHT)
    night.read(110, also=("low_soon",), risk=Risk(70, 0.31, urgent_low=0.1))
    assert night.sounding == ["low_soon"]


def test_a_meal_after_a_warning_has_passed_treats_nothing():
    warn(night := Night(), 0.5, 0.1)
    night.step(machine.on_treated(night.state, 85, night.now))
    night.read(65)
    assert night.sounding == ["low"]
