"""The serving side: events as Nightscout's records, chosen by a request's query."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.dexcom_codes import to_code
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.nightscout.record_parser import to_instant

MAX_RECORDS = 10_000
DIRECTIONS = (  # the arrow up to each rate, in mg/dL a minute
    (-3, "DoubleDown"),
    (-2, "SingleDown"),
    (-1, "FortyFiveDown"),
    (1, "Flat"),
    (2, "FortyFiveUp"),
    (3, "SingleUp"),
    (math.inf, "DoubleUp"),
)
MIN_TREND_SPAN_S = 4 * 60
MAX_TREND_SPAN_S = 16 * 60
DELTA_SPAN_S = 5 * 60  # followers read `delta` as the change in five minutes
MAX_COUNT_DIGITS = 9
BOUNDS: dict[str, Callable[[float, float], bool]] = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}
TREATMENT_FIELDS = {
    "carbs": ("Carb Correction", "carbs"),
    "bolus": ("Correction Bolus", "insulin"),
    "basal": ("Temp Basal", "absolute"),
}


def entries(readings: Sequence[Reading], query: Mapping[str, str], device: str = "edgepred") -> list[dict[str, Any]]:
    """The reply to `entries/sgv.json`, from readings that run oldest first. InputError for a bad query."""
    rows = []
    for index in _chosen(readings, query, default_count=10):
        reading = readings[index]
        rate = _rate_per_minute(readings, index)
        row = {
            "_id": f"{_milliseconds(reading):024x}",
            "type": "sgv",
            "date": _milliseconds(reading),
            "dateString": iso_text(reading.instant),
            "sgv": to_code(reading),
            # Some clients need a number here, so an unknown change is 0, and `direction` says that it is unknown.
            "delta": 0.0 if rate is None else round(rate * DELTA_SPAN_S / 60, 1),
            "direction": _direction(rate),
            "device": device,
        }
        rows.append(row)
    return rows


def treatments(events: Sequence[Treatment], query: Mapping[str, str], device: str = "edgepred") -> list[dict[str, Any]]:
    """The reply to `treatments.json`, from treatments that run oldest first."""
    events = [event for event in events if event.kind in TREATMENT_FIELDS]
    rows = []
    for index in _chosen(events, query, default_count=100):
        event = events[index]
        event_type, amount_field = TREATMENT_FIELDS[event.kind]
        row = {
            "_id": f"{_milliseconds(event):016x}{index:08x}",
            "eventType": event_type,
            "created_at": iso_text(event.instant),
            amount_field: event.amount,
            "enteredBy": device,
        }
        rows.append(row)
    return rows


def iso_text(instant: float) -> str:
    """Nightscout compares these as text, so the form must be exactly its own."""
    return datetime.fromtimestamp(instant, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _milliseconds(event: Event) -> int:
    return round(event.instant * 1000)


def _chosen(events: Sequence[Event], query: Mapping[str, str], default_count: int) -> list[int]:
    """Positions of the events that the query asks for, newest first."""
    count = query.get("count") or str(default_count)
    if not (count.isascii() and count.isdigit() and len(count) <= MAX_COUNT_DIGITS):
        raise InputError("count must be a whole number")
    bounds = []
    for name, holds in BOUNDS.items():
        for field in ("date", "dateString", "created_at"):
            key = f"find[{field}][${name}]"
            if key in query:
                bounds.append((holds, _bound(key, query[key])))
    chosen: list[int] = []
    for index in reversed(range(len(events))):
        if len(chosen) >= min(int(count), MAX_RECORDS):
            break
        if all(holds(_milliseconds(events[index]), bound) for holds, bound in bounds):
            chosen.append(index)
    return chosen


def _bound(key: str, text: str) -> float:
    if text.isascii() and text.isdigit():
        return float(text)
    if (instant := to_instant(text)) is None:
        raise InputError(f"{key} must be epoch milliseconds or an ISO 8601 time")
    return round(instant * 1000)


def _rate_per_minute(readings: Sequence[Reading], index: int) -> float | None:
    """None beside a gap, LOW or HIGH."""
    newest = readings[index]
    for earlier_index in reversed(range(index)):
        earlier = readings[earlier_index]
        span_s = newest.instant - earlier.instant
        if newest.limit or earlier.limit or span_s > MAX_TREND_SPAN_S:
            break
        if span_s >= MIN_TREND_SPAN_S:
            return (newest.glucose_mgdl - earlier.glucose_mgdl) * 60 / span_s
    return None


def _direction(rate: float | None) -> str:
    if rate is None:
        return "NOT COMPUTABLE"
    return next(name for max_rate, name in DIRECTIONS if rate <= max_rate)
