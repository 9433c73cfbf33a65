"""Dexcom's glucose word, which Nightscout inherited: small numbers are faults or LOW, and no measurements."""

from datetime import datetime

from firmware_bridge.events import LIMIT_MGDL, Reading, SensorError

FIRST_LOW, LOW, HIGH = 20, 39, 401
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


def from_code(time: datetime, value: float, name: str) -> Reading | SensorError:
    if value < FIRST_LOW:
        return SensorError(time, FAULTS.get(int(value), f"status code {value:g}"), id=name)
    if value <= LOW:
        return Reading(time, LIMIT_MGDL["low"], "low", id=name)
    return Reading(time, float(value), id=name)


def to_code(reading: Reading) -> int:
    if reading.limit == "high":
        return max(HIGH, round(reading.glucose_mgdl))
    return LOW if reading.limit else max(LOW, round(reading.glucose_mgdl))
