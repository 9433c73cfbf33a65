"""The context inputs by name: a few numbers for the whole window, each of about unit size.

A released one never changes its meaning.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial

from edge_runtime.arrays import Floats
from edge_runtime.features.daily_profile import DAY_S, SLOT_S
from edge_runtime.features.origin import Moment
from edge_runtime.model.heads import LOW_MGDL
from firmware_bridge.events import TreatmentKind

ACTION_AGES_S = [60.0 * minutes for minutes in (0, 10, 22, 40, 65, 100, 160, 250, 360)]
EARLIER_S = [3600 * hours + 150 for hours in (2.5, 3, 4, 5, 6, 8)]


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
    """Glucose before the window, and its mean and extremes over the last 6 hours and the last day."""
    instants, values, origin = moment.past.window.instants, moment.past.window.values, moment.now
    day, hours = values[bisect_left(instants, origin - DAY_S) :], values[bisect_left(instants, origin - 6 * 3600) :]
    levels = [values[bisect_left(instants, origin - age_s)] for age_s in EARLIER_S]
    levels += sum(hours) / len(hours), sum(day) / len(day), max(hours)
    return [*[(level - 150) / 60 for level in levels], (min(hours) - 100) / 30, (min(day) - 75) / 25]


def lows(moment: Moment) -> list[float]:
    """How near a low is, now and on the present slope; how lately one came, and how much of the recent past was low."""
    window, glucose = moment.past.window, moment.glucose
    last, slope = glucose.item(-1), (glucose.item(-1) - glucose[-4:].item(0)) / 3
    age_s = moment.now - window.lows[-1] if window.lows else math.inf
    shares = [
        (len(window.lows) - bisect_left(window.lows, since))
        / (len(window.instants) - bisect_left(window.instants, since))
        for since in (moment.now - 6 * 3600, moment.now - DAY_S)
    ]
    return [
        2 * math.exp(min(LOW_MGDL - last, 0) / 10),
        *[(min(last + slope * steps, 130) - 100) / 20 for steps in (2, 4)],
        *[2 * math.exp(-age_s / memory_s) for memory_s in (1800, 14400)],
        *[6 * math.sqrt(share) for share in shares],
    ]


def action(kind: TreatmentKind, moment: Moment) -> list[float]:
    """Recent amounts by age, relative to this person's usual one; then whether any was logged in the last day.

    Each is shared between the two nearest ages, so that the network can build any time course from them.
    """
    entries = moment.past.treatments.during(kind, moment.now - DAY_S, moment.now)
    amounts = [0.0] * len(ACTION_AGES_S)
    for instant, amount, _ in reversed(entries):
        if (older := bisect_right(ACTION_AGES_S, age_s := moment.now - instant)) == len(amounts):
            break
        share = (age_s - ACTION_AGES_S[older - 1]) / (ACTION_AGES_S[older] - ACTION_AGES_S[older - 1])
        amounts[older] += amount * share
        amounts[older - 1] += amount * (1 - share)
    usual = moment.past.habits.usual_amounts[kind]
    return [*[2 * math.sqrt(amount / usual) for amount in amounts[:-1]], float(bool(entries))]


CONTEXT: dict[str, Callable[[Moment], Floats | Sequence[float]]] = {
    "time_of_day": time_of_day,
    "now": now,
    "earlier": earlier,
    "lows": lows,
    "person": lambda moment: moment.past.habits.person,
    "habits": lambda moment: moment.past.habits.table[int(moment.past.clock_s % DAY_S // SLOT_S)],
    "carbs_action": partial(action, "carbs"),
    "bolus_action": partial(action, "bolus"),
}
