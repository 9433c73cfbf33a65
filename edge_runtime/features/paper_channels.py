"""The published forecasters' input channels, each made from what is known at the origin. See docs/training.md."""

from collections.abc import Callable

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.kalman import forward_states
from edge_runtime.features.origin import STEP_S, Moment
from firmware_bridge.events import TreatmentKind

AVERAGED_STEPS = 5
RECTANGLE_STEPS = 12
WEIGHTED_STEPS = 10
LATEST_LASTS_S = 12 * 3600.0  # a log that has stopped must not be carried on for ever

_AVERAGED_AGES_S = STEP_S * np.arange(AVERAGED_STEPS)[:, None]


def moving_average(moment: Moment) -> Floats:
    """The mean of the step and the four before it, or of those that exist at the start of a trace."""
    instants, values = moment.past.window.trace(float(moment.grid[0] - _AVERAGED_AGES_S[-1, 0]))
    samples = moment.grid - _AVERAGED_AGES_S
    exists = (samples >= instants[0] - STEP_S / 2) | (_AVERAGED_AGES_S == 0)
    average: Floats = (np.interp(samples, instants, values) * exists).sum(axis=0) / exists.sum(axis=0)
    return average


def kalman(moment: Moment) -> Floats:
    """Glucose through the forward Kalman filter, which starts afresh at the window's first reading."""
    filtered = [state[0] for state in forward_states(moment.instants.tolist(), moment.values.tolist())]
    return np.asarray(np.interp(moment.grid, moment.instants, filtered))


def carbs_rectangle(moment: Moment) -> Floats:
    """Grams a step: each meal spread evenly over the hour from its start."""
    return _summed(moment, "carbs", RECTANGLE_STEPS, lambda age: 1 / RECTANGLE_STEPS)


def insulin_rectangle(moment: Moment) -> Floats:
    """Units a step: each bolus spread likewise, on top of the basal rate."""
    return _summed(moment, "bolus", RECTANGLE_STEPS, lambda age: 1 / RECTANGLE_STEPS) + basal(moment) * STEP_S / 3600


def basal(moment: Moment) -> Floats:
    """The latest rate, in units an hour."""
    return _latest(moment, "basal", lambda rate, age: rate)


def effective_carbs(moment: Moment) -> Floats:
    """The latest meal: none of it for 15 minutes, all of it at an hour, and none again three hours later."""
    return _latest(
        moment, "carbs", lambda grams, age: grams * np.where(age <= 12, 0.111 * (age - 3), 1 - 0.028 * (age - 12))
    )


def effective_bolus(moment: Moment) -> Floats:
    """The latest bolus, less 0.07 units a step, as Rabby 2021 prints it."""
    return _latest(moment, "bolus", lambda units, age: units - 0.07 * age)


def effective_bolus_share(moment: Moment) -> Floats:
    """The latest bolus, less 7% of it a step, as that paper's rates imply."""
    return _latest(moment, "bolus", lambda units, age: units * (1 - 0.07 * age))


def weighted_steps(moment: Moment) -> Floats:
    """The last 50 minutes' counts, weighted from 1 for the newest down to 0.1."""
    return _summed(moment, "steps", WEIGHTED_STEPS, lambda age: 1 - np.floor(age) / WEIGHTED_STEPS)


def _summed(moment: Moment, kind: TreatmentKind, lasts: int, weight: Callable[[Floats], Floats | float]) -> Floats:
    """The sum of the amounts that are under `lasts` steps old, each weighted by its age in steps."""
    instants, amounts = moment.past.treatments.arrays(kind, float(moment.grid[0]) - lasts * STEP_S, moment.now)
    if not len(instants):
        return np.zeros(len(moment.grid))
    age = (moment.grid[:, None] - instants) / STEP_S
    return np.where((age >= 0) & (age < lasts), weight(age), 0.0) @ amounts


def _latest(moment: Moment, kind: TreatmentKind, effect: Callable[[Floats, Floats], Floats]) -> Floats:
    """The effect of the latest amount at its age in steps, and never less than none."""
    instants, amounts = moment.past.treatments.arrays(kind, float(moment.grid[0]) - LATEST_LASTS_S, moment.now)
    if not len(instants):
        return np.zeros(len(moment.grid))
    latest = instants.searchsorted(moment.grid, "right") - 1
    age_s = moment.grid - instants[latest]
    return np.maximum(effect(amounts[latest], age_s / STEP_S), 0.0) * ((latest >= 0) & (age_s < LATEST_LASTS_S))


# Each channel, and what a recording must log for it to be more than zeros.
PUBLISHED: dict[Callable[[Moment], Floats], TreatmentKind | None] = {
    moving_average: None,
    kalman: None,
    carbs_rectangle: "carbs",
    insulin_rectangle: "bolus",
    basal: "basal",
    effective_carbs: "carbs",
    effective_bolus: "bolus",
    effective_bolus_share: "bolus",
    weighted_steps: "steps",
}
PUBLISHED_CHANNELS = {channel.__name__: channel for channel in PUBLISHED}
TREATMENT_OF = {channel.__name__: kind for channel, kind in PUBLISHED.items() if kind}
