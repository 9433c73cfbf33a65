"""A network's inputs at the newest reading: the one path for training, bench and the device."""

from datetime import datetime

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.channels import CHANNELS
from edge_runtime.features.context import CONTEXT
from edge_runtime.features.history import Past
from edge_runtime.features.origin import STEP_S, Moment
from edge_runtime.forecast.line import Status
from edge_runtime.model.card import Inputs
from edge_runtime.model.heads import CEILING_MGDL, FLOOR_MGDL
from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading


class Features:
    def __init__(self, inputs: Inputs) -> None:
        try:
            self._channels = [CHANNELS[channel.name] for channel in inputs.channels]
            self._context = [CONTEXT[part.name] for part in inputs.context]
        except KeyError as unknown:
            raise InputError(f"it needs the input {unknown}, which this edgepred does not know") from None
        self._inputs = inputs
        self._step_offsets_s = STEP_S * np.arange(1 - inputs.steps, 1)

        sample = Past()
        sample.add(Reading(datetime(2026, 1, 1), 100.0))
        self.context_sizes = [len(part(Moment(sample, self._step_offsets_s))) for part in self._context]
        self.context_size = sum(self.context_sizes)
        sizes, named = [inputs.steps] * len(inputs.channels) + self.context_sizes, inputs.channels + inputs.context
        self._offset = np.repeat([item.offset for item in named], sizes)
        self._gain = 1 / np.repeat(np.array([item.scale for item in named], dtype=float), sizes)

    def status(self, past: Past, reading: Reading) -> Status:
        """Whether a forecast can start from `reading`, the newest in `past`."""
        if reading.limit or not FLOOR_MGDL <= reading.glucose_mgdl <= CEILING_MGDL:
            return "out_of_range"
        return past.window.status(self._inputs.min_history_min * 60)

    def __call__(self, past: Past) -> tuple[Floats, Floats]:
        """The scaled `window` (steps, channels) and `context`."""
        moment, steps, clip = Moment(past, self._step_offsets_s), self._inputs.steps, self._inputs.clip
        values = np.concatenate([part(moment) for part in (*self._channels, *self._context)])
        values -= self._offset
        values *= self._gain
        if clip:
            values = np.minimum(np.maximum(values, -clip), clip)
        split = steps * len(self._channels)
        return values[:split].reshape(-1, steps).T, values[split:]
