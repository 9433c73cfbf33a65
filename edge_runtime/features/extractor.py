"""A network's inputs at the newest reading: the one path for training, bench and the device."""

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.channels import CHANNELS
from edge_runtime.features.context import CONTEXT
from edge_runtime.features.history import History
from edge_runtime.features.inputs import Inputs
from edge_runtime.features.origin import STEP_S, Origin
from edge_runtime.features.readings import TraceStatus
from edge_runtime.glucose import CEILING_MGDL, FLOOR_MGDL
from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading


class FeatureExtractor:
    def __init__(self, inputs: Inputs) -> None:
        try:
            channels = [CHANNELS[channel.name] for channel in inputs.channels]
            context = [CONTEXT[part.name] for part in inputs.context]
        except KeyError as unknown:
            raise InputError(f"it needs the input {unknown}, which this edgepred does not know") from None
        self._inputs = inputs
        self._parts = [channel.compute for channel in channels] + [part.compute for part in context]
        self._step_offsets_s = STEP_S * np.arange(1 - inputs.steps, 1)
        self.context_size = sum(len(part.numbers) for part in context)

        sizes = [inputs.steps] * len(channels) + [len(part.numbers) for part in context]
        scalings = inputs.channels + inputs.context
        self._offset = np.repeat([item.offset for item in scalings], sizes)
        self._gain = 1 / np.repeat(np.array([item.scale for item in scalings], dtype=float), sizes)

    def status(self, history: History, reading: Reading) -> TraceStatus:
        """Whether a forecast can start from `reading`, the newest in `history`."""
        if reading.limit or not FLOOR_MGDL <= reading.glucose_mgdl <= CEILING_MGDL:
            return "out_of_range"
        return history.readings.status(self._inputs.min_history_min * 60)

    def __call__(self, history: History) -> tuple[Floats, Floats]:
        """The scaled `window` (steps, channels) and `context`."""
        inputs = self._inputs
        origin = Origin(history, self._step_offsets_s)
        values = (np.concatenate([part(origin) for part in self._parts]) - self._offset) * self._gain
        if inputs.clip:
            values = np.minimum(np.maximum(values, -inputs.clip), inputs.clip)
        window_size = inputs.steps * len(inputs.channels)
        return values[:window_size].reshape(-1, inputs.steps).T, values[window_size:]
