import numpy as np
import pytest

from edge_runtime.features.inputs import Inputs, Scaling
from edge_runtime.model.card import Card
from firmware_bridge.demo import simulated_person
from firmware_bridge.files.tidy_writer import write_tidy


@pytest.fixture(scope="session")
def people(tmp_path_factory):
    """Three simulated people of four days, each with a gap of three hours."""
    folder = tmp_path_factory.mktemp("people")
    for seed in range(3):
        events = list(simulated_person(days=4, seed=seed))
        with (folder / f"person-{seed}.csv").open("w", newline="") as file:
            write_tidy(events[:500] + events[536:], file)
    return sorted(folder.iterdir())


@pytest.fixture(scope="session")
def plain_model(tmp_path_factory):
    """45 minutes ahead alone, with no band and no chance of a low: always 10 mg/dL under the last reading."""
    from model_build.backend import keras
    from quantization.convert import convert

    window = keras.Input((6, 1), 1, name="window")
    change = keras.layers.Dense(1, kernel_initializer=keras.initializers.Constant(1e-9))(keras.layers.Flatten()(window))
    card = Card("<b>plain</b> $x^$", Inputs(6, (Scaling("glucose"),)), (45,), (Scaling("change", offset=-10.0),))
    network = keras.Model({"window": window}, {"change": change})
    path = tmp_path_factory.mktemp("model") / "plain.tflite"
    path.write_bytes(convert(network, card, {"window": np.zeros((1, 6, 1), np.float32)}, "float32"))
    return path
