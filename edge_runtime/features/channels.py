"""The window's input channels by name: a value at each step. A released channel never changes its meaning."""

from collections.abc import Callable

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.origin import Moment
from edge_runtime.features.paper_channels import PUBLISHED_CHANNELS

BEFORE_THE_TRACE_MIN = 25.0


def difference(moment: Moment) -> Floats:
    """mg/dL since the step before; zero at the first."""
    change = np.zeros(len(moment.grid))
    np.subtract(moment.glucose[1:], moment.glucose[:-1], out=change[1:])
    return change


def interval(moment: Moment) -> Floats:
    """Minutes between the real readings on either side of the step, which says how much of it is interpolated."""
    minutes = np.empty(len(moment.instants))
    minutes[0] = BEFORE_THE_TRACE_MIN * 60
    np.subtract(moment.instants[1:], moment.instants[:-1], out=minutes[1:])
    return minutes[moment.instants.searchsorted(moment.grid)] / 60


CHANNELS: dict[str, Callable[[Moment], Floats]] = {
    "glucose": lambda moment: moment.glucose,
    "log_glucose": lambda moment: np.log(moment.glucose),
    "difference": difference,
    "interval": interval,
    **PUBLISHED_CHANNELS,
}
