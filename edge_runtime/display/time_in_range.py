"""How long glucose spent where. No I/O."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from edge_runtime.display.chart_data import Point
from edge_runtime.glucose import HIGH_MGDL, LOW_MGDL, URGENT_LOW_MGDL
from firmware_bridge.units import Unit, show_glucose

RANGE_TOP_MGDL = 180.0
MAX_INTERVAL_MIN = 16  # a longer wait for a reading is a gap

# The ranges that clinics use, so that the figures compare with other reports. They are not the wearer's limits.
RANGES: dict[str, Callable[[float], bool]] = {
    "very_low": lambda mgdl: mgdl < URGENT_LOW_MGDL,
    "low": lambda mgdl: URGENT_LOW_MGDL <= mgdl < LOW_MGDL,
    "in_range": lambda mgdl: LOW_MGDL <= mgdl <= RANGE_TOP_MGDL,
    "high": lambda mgdl: RANGE_TOP_MGDL < mgdl <= HIGH_MGDL,
    "very_high": lambda mgdl: mgdl > HIGH_MGDL,
}


class Stretch(NamedTuple):
    """A reading, and the time that it stands for."""

    minutes: float
    mgdl: float


def stretches(points: Sequence[Point], spacing_s: float) -> list[Stretch]:
    """Each reading lasts until the next. The last one, and one before a gap, last the sensor's usual interval."""
    usual_min = spacing_s / 60
    intervals = [after.minute - before.minute for before, after in pairwise(points)]
    lengths = [minutes if minutes <= MAX_INTERVAL_MIN else usual_min for minutes in intervals] + [usual_min]
    return [Stretch(minutes, point.mgdl) for minutes, point in zip(lengths, points, strict=False)]


def shares(measured: Sequence[Stretch]) -> dict[str, float]:
    """Of the time that has readings. Empty if there is none."""
    total = sum(each.minutes for each in measured)
    if not total:
        return {}
    return {name: sum(each.minutes for each in measured if holds(each.mgdl)) / total for name, holds in RANGES.items()}


def range_labels(unit: Unit) -> dict[str, str]:
    very_low, low, top, high = (
        show_glucose(mgdl, unit) for mgdl in (URGENT_LOW_MGDL, LOW_MGDL, RANGE_TOP_MGDL, HIGH_MGDL)
    )
    return {
        "very_low": f"Under {very_low}",
        "low": f"{very_low} to {low}",
        "in_range": f"In range, {low} to {top}",
        "high": f"{top} to {high}",
        "very_high": f"Over {high}",
    }


def share_words(share: float) -> str:
    """A short low is not rounded away."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"
