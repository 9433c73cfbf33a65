"""A whole recording as a network's inputs, just as the device would have made them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.extractor import Features
from edge_runtime.features.history import Past
from edge_runtime.model.card import Inputs
from firmware_bridge.events import Event, Reading


class Origins(NamedTuple):
    """A row for each reading at which the device would forecast."""

    instants: Floats
    last_mgdl: Floats
    window: Floats
    context: Floats


def origins(events: Sequence[Event], inputs: Inputs, every: int = 1) -> Origins:
    """`events` are one person's, in order. With `every`, only each so many origins get a row."""
    features, past, count, seen = Features(inputs), Past(), 0, 0
    most = len(events) // every + 1
    window = np.empty((most, inputs.steps, len(inputs.channels)), np.float32)
    rows = Origins(np.empty(most), np.empty(most), window, np.empty((most, features.context_size), np.float32))
    for event in events:
        if past.add(event) and isinstance(event, Reading) and features.status(past, event) == "ok":
            if seen % every == 0:
                rows.instants[count], rows.last_mgdl[count] = past.window.instants[-1], event.glucose_mgdl
                rows.window[count], rows.context[count] = features(past)
                count += 1
            seen += 1
    return Origins(*(column[:count] for column in rows))
