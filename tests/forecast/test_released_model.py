"""A model and a snapshot of release 1.0, made from simulated people, must mean the same in every later one."""

import gzip
import json

import numpy as np
import pytest

from edge_runtime.features.inputs import Inputs, Scaling
from edge_runtime.features.training_inputs import training_inputs
from edgepred import Forecaster, load_model, read_recording
from tests.forecast.making import feed
from tests.support import ROOT

RELEASE = ROOT / "tests" / "releases" / "1.0"
INPUTS = json.loads((RELEASE / "inputs.json").read_text())


@pytest.fixture(scope="module")
def events():
    return read_recording([RELEASE / "person.csv.gz"]).events


@pytest.mark.parametrize("from_snapshot", [False, True])
def test_the_model_forecasts_as_it_did(events, from_snapshot):
    forecaster = Forecaster(load_model(RELEASE / "model.tflite"))
    if from_snapshot:
        forecaster.restore(gzip.decompress((RELEASE / "snapshot.json.gz").read_bytes()))
    else:
        feed(forecaster, events[:-60])
    released = [json.loads(text) for text in (RELEASE / "lines.jsonl").read_text().splitlines()]
    for line, then in zip(feed(forecaster, events[-60:])[::6], released, strict=True):
        assert line.to_dict().keys() >= then.keys()
        for curve in ("mean", "low", "high"):
            np.testing.assert_allclose(getattr(line.forecast, curve), then["forecast"][curve], atol=4)


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in INPUTS for name in INPUTS[kind]])
def test_a_released_input_keeps_its_meaning(events, kind, name):
    gappy = [event for n, event in enumerate(events[:-20]) if n % 7]
    if kind == "channels":
        values = training_inputs(gappy, Inputs(24, (Scaling(name),)), 100).window[-3:, ::4, 0]
    else:
        values = training_inputs(gappy, Inputs(24, (Scaling("glucose"),), (Scaling(name),)), 100).context[-3:]
    np.testing.assert_allclose(values, INPUTS[kind][name], atol=1e-3)
