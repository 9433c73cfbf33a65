"""Each release's own model must give what that release gave, over a simulated week with learning on."""

import gzip
import json
import shutil

import numpy as np
import pytest

from edgepred import Forecaster, load_model, read_recording
from tests.forecast.making import feed
from tests.support import ROOT, edgepred

RELEASES = ("1.0", "1.1")
STORED_AT = "2026-03-06T06:00:00"  # the snapshot and the state folder hold all before this
ROUNDING_MGDL = 0.11


def unzipped(path):
    return gzip.decompress(path.read_bytes())


def assert_as_released(week, lines, since=""):
    released = [json.loads(text) for text in unzipped(week / "lines.jsonl.gz").splitlines()]
    released = [line for line in released if line["time"] >= since]
    for line, then in zip(lines, released, strict=True):
        curves = then.pop("forecast")
        assert {name: line[name] for name in then} == then
        assert (line["forecast"] is None) == (curves is None)
        for name, values in (curves or {}).items():  # every half hour was kept
            np.testing.assert_allclose(line["forecast"][name][5::6], values, atol=ROUNDING_MGDL, rtol=0)


@pytest.fixture(scope="module", params=RELEASES)
def week(request):
    return ROOT / "tests" / "releases" / request.param / "week"


@pytest.fixture(scope="module")
def events(week):
    return read_recording([week / "person.csv.gz"]).events


@pytest.fixture
def forecaster(week):
    return Forecaster(load_model(week / "model.tflite"))


def test_from_the_start(week, forecaster, events):
    assert_as_released(week, [line.to_dict() for line in feed(forecaster, events)])


def test_from_a_stored_snapshot(week, forecaster, events):
    forecaster.restore(unzipped(week / "snapshot.json.gz"))
    later = [event for event in events if event.time.isoformat() >= STORED_AT]
    assert_as_released(week, [line.to_dict() for line in feed(forecaster, later)], since=STORED_AT)


def test_from_a_stored_state_folder(week, tmp_path):
    state = shutil.copytree(week / "state", tmp_path / "state")
    source = f"replay:{week / 'person.csv.gz'}"
    options = ("--speed", 0, "--format", "jsonl", "--state", state, "--model", week / "model.tflite")
    result = edgepred("run", "--source", source, *options)
    assert_as_released(week, [json.loads(text) for text in result.stdout.splitlines()], since=STORED_AT)
