"""What a reading means that is dated before the newest, when its time has no offset to tell if the clock went back."""

from typing import Literal

from edge_runtime.features.readings import RecentReadings
from firmware_bridge.events import DUPLICATE_S, Reading
from firmware_bridge.live.news import IN_A_GAP

HOUR_S = 3600.0
REPEATED_HOURS = (23, 0, 1, 2, 3)  # the hours that some country lives twice when its summer time ends

Lateness = Literal["clock_set_back", "unclear", "plain"]


def lateness_of(reading: Reading, known: RecentReadings) -> Lateness:
    """A reading is "plain" if it is in order, a repeat, or surely just late."""
    if reading.time.tzinfo or reading.time.hour not in REPEATED_HOURS or not known.instants:
        return "plain"
    behind_s = known.instants[-1] - reading.instant
    if not 0 <= behind_s < HOUR_S:
        return "plain"
    apart_s, mgdl = min(
        (abs(at - reading.instant), mgdl) for at, mgdl in zip(known.instants, known.values, strict=True)
    )
    if apart_s <= DUPLICATE_S and mgdl == reading.glucose_mgdl:
        return "plain"
    # Back-fill goes into a gap. The repeated hour starts on top of readings that are most of an hour old.
    on_another = apart_s <= IN_A_GAP * known.spacing_s
    return "clock_set_back" if behind_s > HOUR_S / 2 and (on_another or reading.time.fold) else "unclear"
