"""The history as the inputs see it, from the origin of one forecast."""

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.history import History

STEP_S = 300.0


class Origin:
    """The newest reading, and the window that ends there."""

    __slots__ = ("glucose", "grid", "history", "instants", "now", "values")

    def __init__(self, history: History, step_offsets_s: Floats) -> None:
        self.history = history
        self.now = history.readings.instants[-1]
        self.grid = step_offsets_s + self.now  # the instant of each step
        self.instants, self.values = history.readings.trace(float(self.grid[0]))  # the real readings under the grid
        self.glucose: Floats = np.interp(self.grid, self.instants, self.values)
