"""A whole recording as a network's inputs, just as the device would have made them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.extractor import FeatureExtractor
from edge_runtime.features.history import History
from edge_runtime.features.inputs import Inputs
from firmware_bridge.events import Event, Reading


class TrainingInputs(NamedTuple):
    """A row for each reading at which the device would forecast."""

    instants: Floats
    last_mgdl: Floats
    window: Floats
    context: Floats


def training_inputs(events: Sequence[Event], inputs: Inputs, every: int = 1) -> TrainingInputs:
    """`events` are one person's, in order. With `every`, only each so many origins get a row."""
    features = FeatureExtractor(inputs)
    history = History()
    max_rows = len(events) // every + 1
    rows = TrainingInputs(
        instants=np.empty(max_rows),
        last_mgdl=np.empty(max_rows),
        window=np.empty((max_rows, inputs.steps, len(inputs.channels)), np.float32),
        context=np.empty((max_rows, features.context_size), np.float32),
    )
    origins = 0
    count = 0
    for event in events:
        if history.add(event) and isinstance(event, Reading) and features.status(history, event) == "ok":
            if origins % every == 0:
                rows.instants[count] = history.readings.instants[-1]
                rows.last_mgdl[count] = event.glucose_mgdl
                rows.window[count], rows.context[count] = features(history)
                count += 1
            origins += 1
    return TrainingInputs(*(column[:count] for column in rows))
