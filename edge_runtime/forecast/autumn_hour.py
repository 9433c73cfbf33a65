"""Recognises the hour that is lived twice when summer time ends, in times that have no offset to show it."""

from edge_runtime.features.readings import RecentReadings
from firmware_bridge.events import DUPLICATE_S, Reading
from firmware_bridge.live.gaps import is_in_a_gap

HOUR_S = 3600.0
REPEATED_HOURS = (23, 0, 1, 2, 3)  # some country repeats each of these
AUTUMN_MONTHS = (2, 3, 4, 9, 10, 11)  # in which some country, north or south, sets its clocks back
NEAR_THE_END_S = 1200.0  # the last reading before the change is at most this far from it


def starts_the_hour_again(reading: Reading, known: RecentReadings, *, is_low: bool) -> bool:
    """Whether `reading`, though dated before the newest, was measured after it."""
    time = reading.time
    if time.tzinfo or time.hour not in REPEATED_HOURS or not known.instants:
        return False
    newest = known.instants[-1]
    hour_end = reading.instant - 60 * time.minute - time.second + HOUR_S
    if not (reading.instant < newest and hour_end - NEAR_THE_END_S <= newest < hour_end):
        return False
    apart_s, mgdl = min(
        (abs(at - reading.instant), mgdl) for at, mgdl in zip(known.instants, known.values, strict=True)
    )
    if time.fold:
        return True
    if time.month not in AUTUMN_MONTHS:
        return False
    is_far_back = newest - reading.instant > HOUR_S / 2
    if apart_s <= DUPLICATE_S:  # an equal one is a repeat, and one just behind may be a correction
        return mgdl != reading.glucose_mgdl and (is_low or is_far_back)
    # Back-fill goes into a gap. But where it is unclear, a low must not be silent.
    return is_far_back and (is_low or not is_in_a_gap(reading.instant, known.instants, known.spacing_s))
