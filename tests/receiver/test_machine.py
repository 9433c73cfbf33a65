import random

import pytest

from edge_runtime.alarms import machine, persistence
from edge_runtime.alarms.rules import Rules
from tests.receiver.night import Night


@pytest.fixture
def night():
    return Night()


def test_an_alarm_repeats_and_grows_louder(night):
    night.read(260, 260, 260, 260, every=15)
    assert [(change.action, change.level) for change in night.changes] == [
        ("started", 1),
        ("repeated", 2),
        ("repeated", 3),
        ("repeated", 3),
    ]


@pytest.mark.parametrize(
    ("name", "values", "recovered"), [("low", (69, 71, 69, 74), 75), ("high", (251, 249, 252, 241), 240)]
)
def test_it_does_not_flap_at_a_limit(night, name, values, recovered):
    night.read(*values)
    assert night.told("started", "cleared") == [(name, "started")]
    night.read(recovered)
    assert night.told("cleared") == [(name, "cleared")]


def test_a_warning_outlasts_a_forecast_that_wavers(night):
    for _ in range(3):
        night.read(85, also=("low_soon",))
        night.read(85)
    assert night.told("started", "cleared") == [("low_soon", "started")]
    night.read(90, 95)
    assert night.sounding == []


def test_backfill_neither_starts_nor_ends_an_alarm(night):
    night.read(45, backfill=True)
    assert night.changes == []
    night.read(65)
    night.read(120, backfill=True)
    assert night.sounding == ["low"]


def test_a_low_lasts_through_errors_and_silence(night):
    night.read(65, None, None)
    night.wait(600)
    assert night.sounding == ["low", "no_data"]
    night.read(90)
    assert night.sounding == []


def test_a_low_is_not_called_cleared_when_it_worsens_or_only_eases(night):
    night.read(65, 50, 56, 60, 72)
    assert night.told("started", "replaced", "cleared") == [
        ("low", "started"),
        ("low", "replaced"),
        ("urgent_low", "started"),
        ("urgent_low", "replaced"),
    ]
    assert list(night.state.active) == ["low"]


def test_each_worse_alarm_breaks_through_a_snooze(night):
    night.read(80, also=("low_soon",))
    night.snooze("low_soon")
    night.read(65)
    assert night.sounding == ["low"]
    night.snooze("low", 60)
    night.read(60)
    assert night.sounding == []
    night.read(53)
    assert night.sounding == ["urgent_low"]


def test_a_snooze_covers_the_way_back_up_but_not_the_next_low(night):
    night.read(50)
    night.snooze("urgent_low")
    night.read(62, every=2)
    assert night.sounding == []
    night.read(80, 53, every=2)
    assert night.sounding == ["urgent_low"]


@pytest.mark.parametrize(("trend", "spacing_s", "minutes"), [(0, 300, 20), (-2, 300, 12), (-2, 900, 18)])
def test_no_data_comes_sooner_after_a_fall_but_not_between_readings(night, trend, spacing_s, minutes):
    night.read(110, trend=trend, spacing_s=spacing_s)
    night.wait(minutes - 1)
    assert night.sounding == []
    night.wait(1)
    assert night.sounding == ["no_data"]


def test_a_silent_alarm_does_not_sound():
    night = Night(Rules(silent=frozenset({"high"})))
    night.read(300)
    assert night.changes == []


@pytest.mark.parametrize("text", ["", "[]", "[1, 2, 3, 4]", '[["", 0, 0], 0, {"low": [1]}, {}]'])
def test_a_damaged_saved_state_is_none(text):
    assert persistence.load(text, persistence.Timestamp("boot", 0, 0)) is None


@pytest.mark.parametrize("seed", range(20))
def test_an_urgent_low_and_a_dead_link_always_sound(seed):
    """Judged by true time, which the machine never sees: its steady clock restarts and its wall clock jumps."""
    chance, night = random.Random(seed), Night()
    true_s = wall_s = heard_s = 0.0
    boots, booted_s, snoozed_s, checks = 1, -1e9, dict.fromkeys(machine.ALARMS, -1e9), {"low": 0, "dead": 0}

    def pass_time(seconds):
        nonlocal true_s, wall_s
        true_s, wall_s, night.now = true_s + seconds, wall_s + seconds, night.now + seconds

    for _ in range(1500):
        pass_time(chance.choice([1, 30, 60, 300, 300, 900]))
        action = chance.choices(
            ["read", "backfill", "snooze", "restart", "reboot", "jump", "wait"], [8, 1, 3, 1, 1, 1, 8]
        )
        value = chance.choice([40, 53, 53.9, 54, 60, 69, 72, 100, 260])
        match action[0]:
            case "read":
                night.read(value, every=0, also=("low_soon",) * chance.randrange(2), trend=chance.uniform(-3, 3))
                heard_s = true_s
                if value < 54 and true_s - snoozed_s["urgent_low"] >= 900:
                    assert "urgent_low" in night.sounding
                    checks["low"] += 1
            case "backfill":
                night.read(value, every=0, backfill=True)
            case "snooze":
                name = chance.choice(list(machine.ALARMS))
                night.snooze(name, 10 if name == "no_data" else chance.choice([5, 30, 10_000]))
                snoozed_s[name] = true_s
            case "jump":
                wall_s += chance.uniform(-1e6, 1e6)
            case "restart" | "reboot" as kind:
                text = persistence.save(night.state, persistence.Timestamp(str(boots), night.now, wall_s))
                off_s = chance.choice([1, 600, 7200])
                pass_time(off_s)
                if kind == "reboot":
                    boots, booted_s, night.now = boots + 1, true_s, chance.uniform(5, 60)
                    wall_s -= chance.choice([0, off_s, off_s + 3600])  # right, stood still, or in the past
                    snoozed_s["no_data"] = true_s if "no_data" in night.state.snoozed_until else -1e9
                night.state = persistence.load(text, persistence.Timestamp(str(boots), night.now, wall_s))
        night.step(machine.on_tick(night.state, night.now, night.rules))
        dead = true_s - heard_s > 1200 and true_s - booted_s > machine.AFTER_BOOT_S
        if dead and true_s - snoozed_s["no_data"] > 600:
            assert "no_data" in night.sounding
            checks["dead"] += 1
    assert min(checks.values()) > 20
