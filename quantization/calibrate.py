"""Chooses the windows from which the converter learns each tensor's range."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_runtime.arrays import Indices

NamedInputs = Mapping[str, NDArray[np.float32]]  # one row a window

HEADROOM = 1.5


class CalibrationPlan(NamedTuple):
    """A value outside the calibrated range is clipped, and a wide range is coarse. Which costs more varies."""

    typical: int  # random windows
    extreme: int  # the lowest and the highest so many of each input channel and each head
    seed: int = 0


# In the order in which they are tried.
PLANS = (
    CalibrationPlan(typical=500, extreme=10),
    CalibrationPlan(typical=300, extreme=1, seed=1),
    CalibrationPlan(typical=1500, extreme=0, seed=2),
    CalibrationPlan(typical=3000, extreme=40, seed=3),
    CalibrationPlan(typical=300, extreme=0, seed=4),
)


def choose_windows(inputs: NamedInputs, outputs: NamedInputs, plan: CalibrationPlan = PLANS[0]) -> NamedInputs:
    rows = choose_rows(inputs, outputs, plan)
    return {name: tensor[rows] for name, tensor in inputs.items()}


def choose_rows(inputs: NamedInputs, outputs: NamedInputs, plan: CalibrationPlan) -> Indices:
    """`outputs` are the float network's heads. The extremes are the lows and fast falls that matter most."""
    count = len(next(iter(inputs.values())))
    chosen = [np.random.default_rng(plan.seed).permutation(count)[: plan.typical]]
    for tensor in (*inputs.values(), *outputs.values()):
        for channel in np.moveaxis(np.atleast_3d(tensor), 2, 0):
            chosen.append(channel.min(axis=1).argsort()[: plan.extreme])
            chosen.append(channel.max(axis=1).argsort()[::-1][: plan.extreme])
    return np.unique(np.concatenate(chosen))


def with_headroom(windows: NamedInputs) -> NamedInputs:
    """Adds an enlarged copy of each, because new people go beyond the training people's extremes."""
    return {name: np.concatenate([tensor, tensor * np.float32(HEADROOM)]) for name, tensor in windows.items()}
