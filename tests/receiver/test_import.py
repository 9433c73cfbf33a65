"""`edgepred import`, and `history` over a span."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from edge_runtime.receiver.importing import import_past
from edge_runtime.settings import Settings
from edge_runtime.store.database import FILE_NAME
from edge_runtime.store.merging import with_offsets
from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading, Treatment
from tests.receiver.rig import at, exported, recording, replay, shipped_model, trace
from tests.support import edgepred

WOBBLE = [120, 122, 121, 124] * 9


def imported(events, folder, progress=list):
    return import_past(events, folder, shipped_model(), Settings(timezone=UTC), progress)


def as_exported(events):
    """As a vendor's export has them: no ids, no offsets, and dated a little differently."""
    return [replace(event, id="", time=event.time.replace(tzinfo=None) - timedelta(seconds=70)) for event in events]


def test_a_receiver_goes_on_from_an_import_as_if_it_had_lived_those_days(tmp_path):
    past, whole, state = recording(tmp_path / "past.csv", 3), recording(tmp_path / "all.csv", 3.2), tmp_path / "state"
    first, again = (edgepred("import", past, "--state", state, "--timezone", "UTC") for _ in range(2))
    assert (first.returncode, "Added 864 readings" in first.stdout, "tidy" in first.stdout) == (0, True, True)
    assert (again.returncode, "Added nothing" in again.stdout) == (0, True)
    assert exported(state, "--alarms") == []
    lines = replay(whole, "--state", state).stdout.splitlines()
    assert lines == edgepred("predict", "--format", "jsonl", whole).stdout.splitlines()[864:]
    assert json.loads(lines[0])["status"] == "ok"

    times = [row["time"][:16] for row in exported(state, "--since", "2026-03-03T23:50", "--until", "2026-03-04")]
    assert (times[0], times[-1], len(times)) == ("2026-03-03T23:50", "2026-03-04T23:55", 290)
    assert exported(state, "--since", "2026-03-03T01:00+01:00")[0]["time"] == "2026-03-03T00:00:00+00:00"
    assert exported(state, "--alarms", "--until", "2026-03-04") == []
    refused = edgepred("history", "--state", state, "--since", "yesterday")
    assert (refused.returncode, "is no date" in refused.stderr) == (2, True)


def test_an_import_over_what_is_stored_adds_only_the_rest(rig):
    doses = [Treatment(at(minutes), "bolus", 1.0, id=f"dose {minutes}") for minutes in (-300, -20, -16, -12)]
    readings = trace(WOBBLE * 2)
    rig.send(*readings[36:], *doses[1:3])
    rig.ask("log", carbs_g=20)
    with pytest.raises(InputError, match="another receiver"):
        imported([], rig.folder)
    rig.stop()
    added = imported(as_exported(sorted([*readings, *doses], key=lambda event: event.time)), rig.folder).added
    assert len(added) == 36 + 2
    rig.restart()
    rig.measure(123)
    assert (len(rig.history()), rig.lines[-1].status, len(rig.view.readings)) == (72 + 4 + 1 + 1, "ok", 73)
    assert rig.ask("undo").startswith("Took back 20 g")


def test_the_live_source_does_not_store_again_what_was_imported(make_rig):
    rig = make_rig(network=True)
    rig.stop()
    served = [replace(event, id=f"{number}") for number, event in enumerate(simulated_person(1, start=at(-1435)))]
    imported(as_exported(served[:-6]), rig.folder)
    rig.restart()
    assert rig.alarms == []
    rig.send(*served)
    assert len(rig.history()) == len(served)
    assert [line.time for line in rig.readings] == [event.time for event in served[-6:] if isinstance(event, Reading)]


@pytest.mark.parametrize("fault", ["interrupted", "full disk"])
def test_an_import_that_fails_leaves_the_store_as_it_was(rig, fault, tmp_path):
    def interrupt(entries):
        raise KeyboardInterrupt

    rig.send(*trace(WOBBLE))
    rig.stop()
    with closing(sqlite3.connect(rig.folder / FILE_NAME)) as database:
        database.execute("CREATE TRIGGER full BEFORE INSERT ON snapshots BEGIN SELECT RAISE(FAIL, 'disk is full'); END")
    before = shutil.copy(rig.folder / FILE_NAME, tmp_path / "before")
    with pytest.raises(KeyboardInterrupt if fault == "interrupted" else InputError):
        imported(trace(WOBBLE, until=-600), rig.folder, interrupt if fault == "interrupted" else list)
    assert (rig.folder / FILE_NAME).read_bytes() == before.read_bytes()
    assert len(rig.history()) == len(WOBBLE)


def test_records_from_the_future_are_left_out(tmp_path):
    now = datetime.now(UTC)
    result = imported([Reading(now + timedelta(hours=hours), 100.0) for hours in (-1, 5)], tmp_path)
    assert (len(result.added), result.in_the_future) == (1, 1)


def test_both_passes_of_the_autumn_hour_get_their_own_offset():
    clock = [(0, 50), (1, 10), (1, 50), (1, 10), (1, 50), (2, 10)]
    events = with_offsets([Reading(datetime(2026, 10, 25, *time), 100.0) for time in clock], ZoneInfo("Europe/London"))
    assert [f"{event.time:%z}" for event in events] == ["+0100"] * 3 + ["+0000"] * 3


def test_an_entry_that_was_taken_back_hides_no_real_dose(rig):
    rig.ask("log", bolus_u=3)
    rig.ask("undo")
    rig.stop()
    imported([Treatment(at(1), "bolus", 3.0)], rig.folder)
    assert [dose.amount for dose in rig.history()] == [3]
