"""Dexcom's glucose numbers, which Nightscout and xDrip+ inherited. Some stand for a fault, LOW or HIGH."""

import math
from datetime import datetime

from firmware_bridge.events import DUPLICATE_S, LIMIT_MGDL, Reading, SensorError

FIRST_LOW = 20  # smaller numbers are faults
LOW = 39
HIGH = 401
FAULTS = {
    1: "sensor not active",
    2: "minimal deviation",
    3: "no antenna",
    5: "sensor not calibrated",
    6: "counts deviation",
    9: "absolute deviation",
    10: "power deviation",
    12: "bad radio signal",
}

XDRIP_CODE = 38  # xDrip+ writes it both for LOW and for "no value"
XDRIP_CONTEXT_S = 30 * 60  # an older reading says nothing about a 38
NOT_LOW_MGDL = 70
MAX_FALL_MGDL_PER_S = 4 / 60  # a quicker fall to 38 is not believed until a second 38 confirms it


def from_code(time: datetime, value: float, event_id: str) -> Reading | SensorError:
    """A number over 401 stays a number, because other makers' sensors measure that high."""
    if value < FIRST_LOW:
        return SensorError(time, FAULTS.get(int(value), f"status code {value:g}"), id=event_id)
    if value <= LOW:
        return Reading(time, LIMIT_MGDL["low"], "low", id=event_id)
    if value == HIGH:
        return Reading(time, LIMIT_MGDL["high"], "high", id=event_id)
    return Reading(time, float(value), id=event_id)


def to_code(reading: Reading) -> int:
    if reading.limit == "high":
        return HIGH
    if reading.limit == "low":
        return LOW
    return max(LOW, round(reading.glucose_mgdl))


class Xdrip38Rule:
    """Tells xDrip+'s two meanings of 38 apart, from earlier values alone.

    A 38 is a fault only if it is the first of its run, and glucose cannot have fallen so far since the last reading.
    Every other 38 is LOW, because a needless alarm costs less than a missed one.
    """

    def __init__(self) -> None:
        self._last_instant = -math.inf
        self._last_mgdl = 0.0
        self._fault_instant = -math.inf
        self._uploaders_at_38: set[str] = set()  # another app's readings must not break up a run

    def is_fault(self, instant: float, value: float, uploader: str = "") -> bool:
        """Give it every value of a recording, oldest first."""
        if value < FIRST_LOW:
            return False
        if value != XDRIP_CODE:
            self._uploaders_at_38.discard(uploader)
            fault = False
        elif abs(instant - self._fault_instant) <= DUPLICATE_S:
            fault = True  # a copy of the first 38 is no second one
        else:
            fault = uploader not in self._uploaders_at_38 and self._is_too_sudden(instant)
            self._uploaders_at_38.add(uploader)
            if fault:
                self._fault_instant = instant
        self._last_instant = instant
        self._last_mgdl = value
        return fault

    def _is_too_sudden(self, instant: float) -> bool:
        elapsed_s = abs(instant - self._last_instant)
        if self._last_mgdl < NOT_LOW_MGDL or elapsed_s > XDRIP_CONTEXT_S:
            return False
        return self._last_mgdl - XDRIP_CODE > MAX_FALL_MGDL_PER_S * elapsed_s
