"""What release 1.0 wrote must open in every later one. Its files hold simulated data, and are never to be edited."""

import copy
import shutil
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from edge_runtime.alarms.rules import Rules, Schedule
from edge_runtime.forecast.alerts import Limits
from edge_runtime.outputs.command import AlarmCommand
from edge_runtime.outputs.gpio import Buzzer, Led, SnoozeButton
from edge_runtime.settings import Settings, load_settings
from tests.receiver.rig import at, shipped_model
from tests.support import ROOT, edgepred

RELEASE = ROOT / "tests" / "releases" / "1.0"


def another_model():
    model = copy.copy(shipped_model())
    model.fingerprint = "another"
    return model


def test_the_settings_file_means_what_it_did():
    assert load_settings(RELEASE / "settings.toml") == Settings(
        source="http://127.0.0.1:17580",
        secret_file=RELEASE / "secret.txt",
        web="127.0.0.1:8081",
        units="mmol",
        timezone=ZoneInfo("Europe/London"),
        learning=False,
        schedule=Schedule(
            day=Rules(Limits(56, 72, 216), frozenset({"high_soon"}), 1500, sensitivity="high"),
            night=Rules(Limits(59, 79, 270), frozenset({"high_soon", "high"}), 1800, sensitivity="high"),
            night_from=time(23),
            night_until=time(6, 30),
        ),
        outputs=(
            Buzzer(buzzer_pin=18, passive_buzzer=True),
            Led(led_pin=23),
            SnoozeButton(button_pin=24),
            AlarmCommand(command=("notify", "--loud")),
        ),
    )


@pytest.mark.parametrize(("words", "expected"), [((), "history.csv"), (("--alarms",), "alarms.csv")])
def test_the_state_folder_exports_what_it_did(tmp_path, words, expected):
    state = shutil.copytree(RELEASE / "state", tmp_path / "state")
    assert edgepred("history", "--state", state, *words).stdout == (RELEASE / expected).read_text()


@pytest.mark.parametrize("model", [shipped_model, another_model])
def test_a_receiver_goes_on_from_the_state_folder(make_rig, model):
    rig = make_rig(model=model)
    rig.store.close()
    shutil.copytree(RELEASE / "state", rig.folder, dirs_exist_ok=True)
    rig.clock.wall_s, rig.clock.steady_s = at(270).timestamp(), 38_800.0  # the moment at which it was closed
    rig.restart()
    entries = rig.store.read(lambda database: database.entries_after(0))
    assert len({type(entry.event) for entry in entries}) == 8
    assert (rig.store.problems, len(rig.view.readings), rig.view.lines[-1].limit) == ([], 126, "low")
    assert rig.view.lines[-2].status == "ok"
    assert [(alarm.alarm, alarm.snoozed_s) for alarm in rig.view.alarms] == [("urgent_low", 900)]
    assert rig.ask("undo").startswith("Took back 15 g")
    rig.measure(52)
    assert (rig.lines[-1].glucose, rig.sounding) == (52, [])
