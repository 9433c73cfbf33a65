"""The published forecasters' input channels, made from what is known at the origin. `CHANNELS` says what each is."""

from collections.abc import Callable

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.kalman import forward_states
from edge_runtime.features.origin import STEP_S, Origin
from firmware_bridge.events import TreatmentKind

AVERAGED_AGES_S = STEP_S * np.arange(5)[:, None]
RECTANGLE_STEPS = 12
WEIGHTED_STEPS = 10
LATEST_LASTS_S = 12 * 3600.0  # a log that has stopped must not be carried on for ever

# Rabby 2021's rates. Ages are in steps.
CARBS_START_AGE = 3
CARBS_PEAK_AGE = 12
CARBS_RISE_PER_STEP = 0.111
CARBS_FALL_PER_STEP = 0.028
BOLUS_FALL_PER_STEP = 0.07


def moving_average(origin: Origin) -> Floats:
    """At the start of a trace, it averages the steps that exist."""
    samples = origin.grid - AVERAGED_AGES_S
    instants, values = origin.history.readings.trace(float(samples.min()))
    exists = (samples >= instants[0] - STEP_S / 2) | (AVERAGED_AGES_S == 0)
    average: Floats = (np.interp(samples, instants, values) * exists).sum(axis=0) / exists.sum(axis=0)
    return average


def kalman(origin: Origin) -> Floats:
    filtered = [state.level for state in forward_states(origin.instants.tolist(), origin.values.tolist())]
    return np.asarray(np.interp(origin.grid, origin.instants, filtered))


def carbs_rectangle(origin: Origin) -> Floats:
    return _summed(origin, "carbs", RECTANGLE_STEPS, lambda age: 1 / RECTANGLE_STEPS)


def insulin_rectangle(origin: Origin) -> Floats:
    return _summed(origin, "bolus", RECTANGLE_STEPS, lambda age: 1 / RECTANGLE_STEPS) + basal(origin) * STEP_S / 3600


def basal(origin: Origin) -> Floats:
    return _latest(origin, "basal", lambda rate, age: rate)


def effective_carbs(origin: Origin) -> Floats:
    def effect(grams: Floats, age: Floats) -> Floats:
        rising = CARBS_RISE_PER_STEP * (age - CARBS_START_AGE)
        falling = 1 - CARBS_FALL_PER_STEP * (age - CARBS_PEAK_AGE)
        return grams * np.where(age <= CARBS_PEAK_AGE, rising, falling)

    return _latest(origin, "carbs", effect)


def effective_bolus(origin: Origin) -> Floats:
    return _latest(origin, "bolus", lambda units, age: units - BOLUS_FALL_PER_STEP * age)


def effective_bolus_share(origin: Origin) -> Floats:
    return _latest(origin, "bolus", lambda units, age: units * (1 - BOLUS_FALL_PER_STEP * age))


def weighted_steps(origin: Origin) -> Floats:
    return _summed(origin, "steps", WEIGHTED_STEPS, lambda age: 1 - np.floor(age) / WEIGHTED_STEPS)


def _summed(origin: Origin, kind: TreatmentKind, lasts: int, weight: Callable[[Floats], Floats | float]) -> Floats:
    """The sum of the amounts that are under `lasts` steps old, each weighted by its age in steps."""
    instants, amounts = origin.history.treatments.arrays(kind, float(origin.grid[0]) - lasts * STEP_S, origin.now)
    if not len(instants):
        return np.zeros(len(origin.grid))
    age = (origin.grid[:, None] - instants) / STEP_S
    return np.where((age >= 0) & (age < lasts), weight(age), 0.0) @ amounts


def _latest(origin: Origin, kind: TreatmentKind, effect: Callable[[Floats, Floats], Floats]) -> Floats:
    """The effect of the latest amount at its age in steps, and never less than none."""
    instants, amounts = origin.history.treatments.arrays(kind, float(origin.grid[0]) - LATEST_LASTS_S, origin.now)
    if not len(instants):
        return np.zeros(len(origin.grid))
    latest = instants.searchsorted(origin.grid, "right") - 1
    age_s = origin.grid - instants[latest]
    applies = (latest >= 0) & (age_s < LATEST_LASTS_S)
    return np.maximum(effect(amounts[latest], age_s / STEP_S), 0.0) * applies
