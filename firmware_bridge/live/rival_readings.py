"""Notices when two apps upload one sensor with different values, from times and values alone."""

from collections.abc import Sequence
from itertools import pairwise

from firmware_bridge.events import Reading

LOOK_BACK_S = 1800
CLOSE_S = 280  # nearer than two readings of a 5-minute sensor
MIN_STEP_MGDL = 5  # a smaller difference cannot both start and end an alarm
MIN_STEP_MGDL_PER_MIN = 2
MIN_TURNS = 4
RIVAL_LASTS_S = 660  # the other app may miss one upload


def disagree(first: Reading, second: Reading) -> bool:
    """Whether they are too close in time, and too far apart in value, to be sure that one follows the other."""
    apart_s = abs(second.instant - first.instant)
    step_mgdl = abs(second.glucose_mgdl - first.glucose_mgdl)
    return apart_s < CLOSE_S and step_mgdl >= max(MIN_STEP_MGDL, MIN_STEP_MGDL_PER_MIN * apart_s / 60)


def has_two_traces(readings: Sequence[Reading]) -> bool:
    """`readings` are those of the last `LOOK_BACK_S`, in order. Two traces make them zigzag."""
    turns = 0
    for before, reading, after in zip(readings, readings[1:], readings[2:], strict=False):
        step_in = reading.glucose_mgdl - before.glucose_mgdl
        step_out = after.glucose_mgdl - reading.glucose_mgdl
        turns_back = step_in * step_out < 0 and min(abs(step_in), abs(step_out)) >= MIN_STEP_MGDL
        turns += turns_back and (disagree(before, reading) or disagree(reading, after))
    return turns >= MIN_TURNS


def rivals_of_newest(readings: Sequence[Reading]) -> list[Reading]:
    """The earlier readings that may be as true of the present as the newest is."""
    if not any(disagree(*pair) for pair in pairwise(readings)):
        return []
    *earlier, newest = readings
    if has_two_traces(readings):
        return [reading for reading in earlier if newest.instant - reading.instant <= RIVAL_LASTS_S]
    return [reading for reading in earlier[-1:] if disagree(reading, newest)]
