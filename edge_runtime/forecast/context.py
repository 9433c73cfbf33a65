"""The context inputs by name: a few numbers for the whole window, each of about unit size.

A released one never changes its meaning.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.forecast.habits import DAY_S, SLOT_S
from edge_runtime.forecast.moment import Moment
from firmware_bridge.events import TreatmentKind

ACTION_S = 6 * 3600
# A treatment's weight by its age in minutes, on curves that overlap so that the network can build any time course.
_PEAKS_MIN = np.array([0, 10, 22, 40, 65, 100, 160, 250, 361])
_ACTION = np.array([np.interp(np.arange(361), _PEAKS_MIN, peak) for peak in np.eye(len(_PEAKS_MIN))[:-1]]).T.copy()
_NO_ACTION = np.zeros(_ACTION.shape[1] + 1)
_EARLIER_S = (9000, 10800, 14400, 18000, 21600, 28800)


def time_of_day(moment: Moment) -> list[float]:
    angle = 2 * math.pi * moment.past.clock_s / DAY_S
    return [math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)]


def now(moment: Moment) -> list[float]:
    """The newest values again, finer than the window has them, and the sensor's spacing."""
    last, window = float(moment.glucose[-1]), moment.past.window
    return [
        (last - 150) / 60,
        math.log(last / 140) * 2.5,
        (min(last, 120) - 100) / 15,
        window.spacing_s / 300 - 1,
    ]


def earlier(moment: Moment) -> list[float]:
    """Glucose before the window, and its mean, lowest and highest over the last 6 hours and the last day."""
    instants, values = moment.past.window.instants, moment.past.window.values
    day, hours = (
        values[bisect_left(instants, moment.now - DAY_S) :],
        values[bisect_left(instants, moment.now - 21600) :],
    )
    points = [values[bisect_left(instants, moment.now - age_s - 150)] for age_s in _EARLIER_S]
    levels = [(level - 150) / 60 for level in (*points, sum(hours) / len(hours), sum(day) / len(day), max(hours))]
    return [*levels, (min(hours) - 100) / 30, (min(day) - 75) / 25]


def roughness(moment: Moment) -> list[float]:
    out = []
    values = np.array(moment.past.window.values[-72:])
    for v in (values[-12:], values):
        d = np.diff(v, 2)
        out.append(math.log((np.abs(d).sum() + 3) / (len(d) + 1) / 3))
    return out


def action(kind: TreatmentKind, moment: Moment) -> Floats:
    """Recent amounts by age, relative to this person's usual one, and whether any is being logged."""
    treatments = moment.past.treatments
    entries = treatments.during(kind, moment.now - DAY_S, moment.now)
    if not entries:
        return _NO_ACTION
    recent = [entry for entry in entries if entry[0] > moment.now - ACTION_S]
    usual = moment.past.habits.usual_amounts[kind]
    weights = _ACTION[[int((moment.now - entry[0]) / 60) for entry in recent]]
    if kind == "basal":
        return np.append(np.dot([e[1] / usual - 0.8 for e in recent], weights) / (weights.sum(axis=0) + 0.3) * 2, 1.0)
    return np.append(np.sqrt(np.dot([entry[1] / usual for entry in recent], weights)) * 2, 1.0)


CONTEXT: dict[str, Callable[[Moment], Floats | Sequence[float]]] = {
    "time_of_day": time_of_day,
    "now": now,
    "earlier": earlier,
    "roughness": roughness,
    "person": lambda moment: moment.past.habits.person,
    "habits": lambda moment: moment.past.habits.table[int(moment.past.clock_s % DAY_S // SLOT_S)],
    "carbs_action": partial(action, "carbs"),
    "bolus_action": partial(action, "bolus"),
    "basal_action": partial(action, "basal"),
    "steps_action": partial(action, "steps"),
}
