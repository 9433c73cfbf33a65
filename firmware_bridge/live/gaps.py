"""Tells back-fill, which goes where a reading is missing, from a reading that lands on top of others."""

from bisect import bisect_left
from collections.abc import Sequence

from firmware_bridge.events import DUPLICATE_S

GAP_SPACINGS = 1.5
USUAL_SPACING_S = 300
SLOW_SPACING_S = 600


def is_in_a_gap(instant: float, known: Sequence[float], spacing_s: float) -> bool:
    """Whether a reading is missing there among the rising `known` instants, as it is where back-fill goes."""
    after = bisect_left(known, instant)
    if not 0 < after < len(known) or min(known[after] - instant, instant - known[after - 1]) <= DUPLICATE_S:
        return False
    if spacing_s < SLOW_SPACING_S:  # the gap itself has stretched the spacing that was learned
        spacing_s = min(spacing_s, USUAL_SPACING_S)
    return known[after] - known[after - 1] > GAP_SPACINGS * spacing_s
