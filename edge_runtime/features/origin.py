"""The past as an input channel sees it, from the origin of one forecast."""

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.history import Past

STEP_S = 300.0


class Moment:
    """`grid` holds the instant of each step, and ends at `now`: the newest reading. `glucose` is on that grid."""

    __slots__ = ("glucose", "grid", "instants", "now", "past", "values")

    def __init__(self, past: Past, step_offsets_s: Floats) -> None:
        self.past, self.now = past, past.window.instants[-1]
        self.grid = step_offsets_s + self.now
        self.instants, self.values = past.window.trace(float(self.grid[0]))
        self.glucose: Floats = np.interp(self.grid, self.instants, self.values)
