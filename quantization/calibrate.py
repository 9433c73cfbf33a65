"""Chooses the windows from which the converter learns each tensor's range."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Tensors = Mapping[str, NDArray[np.float32]]  # by name, one row a window

TYPICAL_WINDOWS = 500
EXTREME_WINDOWS = 10
HEADROOM = 1.5


def choose_windows(inputs: Tensors, outputs: Tensors, seed: int = 0) -> Tensors:
    """A random sample, with the extremes of each input channel and each head of the float network.

    A value outside the calibrated range is clipped, and those values are the lows and fast falls that matter most.
    """
    count = len(next(iter(inputs.values())))
    chosen = [np.random.default_rng(seed).permutation(count)[:TYPICAL_WINDOWS]]
    for tensor in (*inputs.values(), *outputs.values()):
        for channel in np.moveaxis(np.atleast_3d(tensor), 2, 0):
            chosen.append(channel.min(axis=1).argsort()[:EXTREME_WINDOWS])
            chosen.append(channel.max(axis=1).argsort()[-EXTREME_WINDOWS:])
    rows = np.unique(np.concatenate(chosen))
    return {name: tensor[rows] for name, tensor in inputs.items()}


def with_headroom(windows: Tensors) -> Tensors:
    """Adds an enlarged copy of each, because new people go beyond the training people's extremes."""
    return {name: np.concatenate([tensor, tensor * np.float32(HEADROOM)]) for name, tensor in windows.items()}
