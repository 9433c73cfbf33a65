import asyncio
import time
from datetime import UTC, datetime
from itertools import islice, pairwise

import pytest

from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading, Treatment, in_order
from firmware_bridge.registry import open_source
from tests.links.rig import glucose, now, of


def play(source, since=None):
    async def collect():
        return [event async for batch in source.batches(since, now) for event in batch]

    return asyncio.run(collect())


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "night.csv"
    rows = ["00:00,100,", "00:05,101,20", "00:10,102,", "00:12,,15"]
    path.write_text("time,glucose_mgdl,carbs_g\n" + "".join(f"2026-01-01T{row}\n" for row in rows))
    return f"replay:{path}"


def test_the_demo_is_one_day_and_the_same_each_time():
    events = play(open_source("demo", speed=0))
    assert events == list(simulated_person()) == sorted(events, key=in_order)
    assert events != list(simulated_person(seed=1))
    assert [b.instant - a.instant for a, b in pairwise(of(Reading, events))] == [300] * 287
    assert [event.kind for event in of(Treatment, events)].count("bolus") == 3


@pytest.mark.parametrize("seed", range(8))
def test_every_day_has_a_low_that_comes_gradually(seed):
    values = glucose(simulated_person(days=20, seed=seed))
    assert 100 < sum(values) / len(values) < 180
    for start in range(0, len(values), 288):
        day = values[start : start + 288]
        onset = next(index for index in range(6, 286) if max(day[index : index + 3]) < 70)
        assert day[onset - 6] - day[onset] < 60


def test_a_century_of_demo_starts_at_once_and_at_any_time():
    start = datetime(2030, 5, 1, 23, 58, tzinfo=UTC)
    assert next(islice(simulated_person(days=36500, start=start), 1)).time == start


def test_a_replay_goes_on_after_the_last_reading_with_the_same_ids(recording):
    whole = play(open_source(recording, speed=0))
    assert glucose(whole) == [100, 101, 102]
    assert len({event.id for event in of(Treatment, whole)} - {""}) == 2
    assert play(open_source(recording, speed=0), since=of(Reading, whole)[1].instant) == whole[3:]


def test_speed_paces_a_replay_by_its_own_times(recording):
    source = open_source(recording, speed=2000)
    began = time.monotonic()
    play(source)
    assert time.monotonic() - began >= 0.29


@pytest.mark.parametrize(
    ("spec", "speed", "words"),
    [
        ("usb", 1, "serial:PORT"),
        ("hunter2@phone:17580", 1, "unknown source"),
        ("replay:", 1, "needs a file"),
        ("demo:x", 1, "replay:FILE"),
        ("demo", -1, "--speed"),
        ("demo", float("nan"), "--speed"),
    ],
)
def test_a_bad_source_is_refused_with_the_right_form(spec, speed, words):
    with pytest.raises(InputError, match=words) as refusal:
        open_source(spec, speed=speed)
    assert "hunter2" not in str(refusal.value)
