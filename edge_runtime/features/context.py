"""The context inputs by name: a few numbers for the whole window, each of about unit size.

A released one never changes its meaning, so the offsets and scales here are fixed for good.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from edge_runtime.arrays import Floats
from edge_runtime.features import profile_inputs
from edge_runtime.features.daily_profile import SLOT_S
from edge_runtime.features.origin import STEP_S, Origin
from edge_runtime.features.profile_inputs import NEXT_HOURS, NEXT_NIGHT, PERSON_NAMES, USUAL_BOLUSES, ProfileInput
from edge_runtime.glucose import DAY_S, LOW_MGDL, TOLERANCE_S
from firmware_bridge.events import TreatmentKind

HOUR_S = 3600
QUARTER_DAY_S = 6 * HOUR_S
EARLIER_HOURS = (2.5, 3, 4, 5, 6, 8)
SLOPE_STEPS = 3
PROJECTED_STEPS = (2, 4)
LOW_MEMORIES_MIN = (30, 240)
ACTION_AGES_MIN = (0, 10, 22, 40, 65, 100, 160, 250, 360)


class Ruler(NamedTuple):
    """Brings a glucose value to about unit size. Values over `top` all count the same."""

    centre: float
    unit: float
    top: float = math.inf

    def __call__(self, mgdl: float) -> float:
        centre, unit, top = self
        return ((mgdl if mgdl < top else top) - centre) / unit


LEVEL = Ruler(150, 60)
LOW_LEVEL = Ruler(100, 15, top=120)
PROJECTED_LEVEL = Ruler(100, 20, top=130)
LOWEST_OF_QUARTER_DAY = Ruler(100, 30)
LOWEST_OF_DAY = Ruler(75, 25)


class ContextInput(NamedTuple):
    compute: Callable[[Origin], Floats | Sequence[float]]
    meaning: str
    numbers: tuple[str, ...]  # the name of each number, in order
    table: tuple[ProfileInput, ...] = ()  # the definition of one that is read from the daily profile
    reads_insulin: bool = False


def time_of_day(origin: Origin) -> list[float]:
    angle = 2 * math.pi * origin.history.clock_s / DAY_S
    return [math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)]


def now(origin: Origin) -> list[float]:
    last = origin.glucose.item(-1)
    return [LEVEL(last), math.log(last / 140) * 2.5, LOW_LEVEL(last), origin.history.readings.spacing_s / STEP_S - 1]


def earlier(origin: Origin) -> list[float]:
    instants = origin.history.readings.instants
    values = origin.history.readings.values
    day = values[bisect_left(instants, origin.now - DAY_S) :]
    quarter_day = values[bisect_left(instants, origin.now - QUARTER_DAY_S) :]
    levels = [values[bisect_left(instants, origin.now - (HOUR_S * hours + TOLERANCE_S))] for hours in EARLIER_HOURS]
    levels += [sum(quarter_day) / len(quarter_day), sum(day) / len(day), max(quarter_day)]
    return [*[LEVEL(mgdl) for mgdl in levels], LOWEST_OF_QUARTER_DAY(min(quarter_day)), LOWEST_OF_DAY(min(day))]


def lows(origin: Origin) -> list[float]:
    readings = origin.history.readings
    last = origin.glucose.item(-1)
    slope = (last - origin.glucose[-1 - SLOPE_STEPS :].item(0)) / SLOPE_STEPS
    age_s = origin.now - readings.lows[-1] if readings.lows else math.inf
    return [
        2 * math.exp(min(LOW_MGDL - last, 0) / 10),
        *[PROJECTED_LEVEL(last + slope * steps) for steps in PROJECTED_STEPS],
        *[2 * math.exp(-age_s / (60 * minutes)) for minutes in LOW_MEMORIES_MIN],
        *[6 * math.sqrt(readings.share_low(origin.now - span_s)) for span_s in (QUARTER_DAY_S, DAY_S)],
    ]


def person(origin: Origin) -> Floats:
    profile = origin.history.profile
    if "person" not in profile.todays_inputs:
        profile.todays_inputs["person"] = profile_inputs.person(profile)
    return profile.todays_inputs["person"]


def action(kind: TreatmentKind, origin: Origin) -> list[float]:
    """Each amount is shared between the two nearest ages, so that the network can build any time course from them."""
    entries = origin.history.treatments.during(kind, origin.now - DAY_S, origin.now)
    amounts = [0.0] * len(ACTION_AGES_MIN)
    for instant, amount, _ in reversed(entries):
        age_min = (origin.now - instant) / 60
        older = bisect_right(ACTION_AGES_MIN, age_min)
        if older == len(amounts):
            break
        share = (age_min - ACTION_AGES_MIN[older - 1]) / (ACTION_AGES_MIN[older] - ACTION_AGES_MIN[older - 1])
        amounts[older] += amount * share
        amounts[older - 1] += amount * (1 - share)
    usual = origin.history.profile.usual_amounts[kind]
    return [*[2 * math.sqrt(amount / usual) for amount in amounts[:-1]], float(bool(entries))]


def _from_profile(meaning: str, table: tuple[ProfileInput, ...], *, reads_insulin: bool = False) -> ContextInput:
    def compute(origin: Origin) -> Floats:
        profile = origin.history.profile
        if compute not in profile.todays_inputs:
            profile.todays_inputs[compute] = profile_inputs.by_slot(profile, table)
        row: Floats = profile.todays_inputs[compute][int(origin.history.clock_s % DAY_S // SLOT_S)]
        return row

    return ContextInput(compute, meaning, tuple(name for entry in table for name in entry.names), table, reads_insulin)


ACTION_NAMES = (*(f"aged {minutes}" for minutes in ACTION_AGES_MIN[:-1]), "any logged in the last day")

CONTEXT = {
    "time_of_day": ContextInput(
        time_of_day, "The wearer's clock, as angles", ("sine", "cosine", "sine of twice", "cosine of twice")
    ),
    "now": ContextInput(
        now,
        "The newest reading, finer than the window has it, and the sensor's usual spacing",
        ("level", "log level", "level up to 120", "spacing"),
    ),
    "earlier": ContextInput(
        earlier,
        "Glucose before the window, and its mean and extremes over the last 6 hours and the last day",
        (
            *(f"{hours:g} h ago" for hours in EARLIER_HOURS),
            *("mean of 6 h", "mean of 24 h", "highest of 6 h", "lowest of 6 h", "lowest of 24 h"),
        ),
    ),
    "lows": ContextInput(
        lows,
        "How near a low is, now and on the present slope, how lately one came, and how many readings were under 70",
        (
            "nearness",
            *(f"projected {5 * steps}" for steps in PROJECTED_STEPS),
            *(f"last low, fading over {minutes}" for minutes in LOW_MEMORIES_MIN),
            *("share of 6 h", "share of 24 h"),
        ),
    ),
    "person": ContextInput(person, "The last month as a whole, which also tells how noisy the sensor is", PERSON_NAMES),
    "next_hours": _from_profile("What this hour and the next two usually bring", NEXT_HOURS),
    "next_night": _from_profile("What the next 7 hours usually bring", NEXT_NIGHT),
    "habits": _from_profile("`next_hours`, then the usual boluses", NEXT_HOURS + USUAL_BOLUSES, reads_insulin=True),
    "carbs_action": ContextInput(
        partial(action, "carbs"), "The last 6 hours' carbs by age, against this person's usual meal", ACTION_NAMES
    ),
    "bolus_action": ContextInput(partial(action, "bolus"), "The same for boluses", ACTION_NAMES, reads_insulin=True),
}
