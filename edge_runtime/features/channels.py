"""The window's input channels by name: a value at each step. A released channel never changes its meaning."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features import paper_channels as papers
from edge_runtime.features.origin import Origin
from firmware_bridge.events import TreatmentKind

INTERVAL_BEFORE_TRACE_S = 1500.0  # longer than any real interval, so that the network can tell padding


class Channel(NamedTuple):
    compute: Callable[[Origin], Floats]
    meaning: str
    is_level: bool = False  # whether it is glucose in mg/dL
    needs: TreatmentKind | None = None  # what a recording must log for it to be more than zeros


def glucose(origin: Origin) -> Floats:
    return origin.glucose


def log_glucose(origin: Origin) -> Floats:
    return np.log(origin.glucose)


def difference(origin: Origin) -> Floats:
    change = np.zeros(len(origin.grid))
    change[1:] = origin.glucose[1:] - origin.glucose[:-1]
    return change


def interval(origin: Origin) -> Floats:
    seconds = np.empty(len(origin.instants))
    seconds[0] = INTERVAL_BEFORE_TRACE_S
    seconds[1:] = origin.instants[1:] - origin.instants[:-1]
    return seconds[origin.instants.searchsorted(origin.grid)] / 60


CHANNELS = {
    "glucose": Channel(glucose, "Glucose in mg/dL, on straight lines between the readings", is_level=True),
    "log_glucose": Channel(log_glucose, "The natural logarithm of `glucose`"),
    "difference": Channel(difference, "The change of `glucose` since the step before, and zero at the first step"),
    "interval": Channel(interval, "Minutes between the real readings on either side, and 25 up to the first reading"),
    "moving_average": Channel(
        papers.moving_average, "The mean of `glucose` at this step and the four before it", is_level=True
    ),
    "kalman": Channel(
        papers.kalman, "Glucose through the forward Kalman filter of Staal et al., started at the window", is_level=True
    ),
    "carbs_rectangle": Channel(
        papers.carbs_rectangle, "Grams a step, with each meal spread evenly over the next hour", needs="carbs"
    ),
    "insulin_rectangle": Channel(
        papers.insulin_rectangle, "Units a step, with each bolus spread likewise on top of the basal", needs="bolus"
    ),
    "basal": Channel(papers.basal, "The latest rate in units an hour, for up to 12 hours", needs="basal"),
    "effective_carbs": Channel(
        papers.effective_carbs, "The latest meal: none for 15 minutes, all at an hour and none at four", needs="carbs"
    ),
    "effective_bolus": Channel(
        papers.effective_bolus, "The latest bolus less 0.07 units a step, as Rabby 2021 prints it", needs="bolus"
    ),
    "effective_bolus_share": Channel(
        papers.effective_bolus_share, "The latest bolus less 7% a step, as that paper's rates imply", needs="bolus"
    ),
    "weighted_steps": Channel(
        papers.weighted_steps, "The last 50 minutes' steps, weighted from 1 for the newest down to 0.1", needs="steps"
    ),
}
