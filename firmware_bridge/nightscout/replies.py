"""The serving side: events as Nightscout's records, chosen by a request's query."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.dexcom_codes import to_code
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.nightscout.records import to_instant

MOST_RECORDS = 10_000
DIRECTIONS = (  # the arrow up to each rate, in mg/dL a minute
    (-3, "DoubleDown"),
    (-2, "SingleDown"),
    (-1, "FortyFiveDown"),
    (1, "Flat"),
    (2, "FortyFiveUp"),
    (3, "SingleUp"),
    (math.inf, "DoubleUp"),
)
TREND_SPAN_S = (4 * 60, 16 * 60)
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
    return [
        {
            "_id": f"{_milliseconds(readings[index]):024x}",
            "type": "sgv",
            "date": _milliseconds(readings[index]),
            "dateString": iso_text(readings[index].instant),
            "sgv": to_code(readings[index]),
            "direction": _direction(readings, index),
            "device": device,
        }
        for index in _chosen(readings, query, default_count=10)
    ]


def treatments(events: Sequence[Treatment], query: Mapping[str, str], device: str = "edgepred") -> list[dict[str, Any]]:
    """The reply to `treatments.json`, from treatments that run oldest first."""
    events = [event for event in events if event.kind in TREATMENT_FIELDS]
    return [
        {
            "_id": f"{_milliseconds(events[index]):016x}{index:08x}",
            "eventType": TREATMENT_FIELDS[events[index].kind][0],
            "created_at": iso_text(events[index].instant),
            TREATMENT_FIELDS[events[index].kind][1]: events[index].amount,
            "enteredBy": device,
        }
        for index in _chosen(events, query, default_count=100)
    ]


def iso_text(instant: float) -> str:
    """Nightscout compares these as text, so the form must be exactly its own."""
    return datetime.fromtimestamp(instant, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _milliseconds(event: Event) -> int:
    return round(event.instant * 1000)


def _chosen(events: Sequence[Event], query: Mapping[str, str], default_count: int) -> list[int]:
    """Positions of the events that the query asks for, newest first."""
    count = query.get("count") or str(default_count)
    if not (count.isascii() and count.isdigit() and len(count) < 10):
        raise InputError("count must be a whole number")
    bounds = [
        (holds, _bound(key, query[key]))
        for name, holds in BOUNDS.items()
        for field in ("date", "dateString", "created_at")
        if (key := f"find[{field}][${name}]") in query
    ]
    chosen: list[int] = []
    for index in reversed(range(len(events))):
        if len(chosen) >= min(int(count), MOST_RECORDS):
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


def _direction(readings: Sequence[Reading], index: int) -> str:
    newest = readings[index]
    for earlier in reversed(readings[max(0, index - 16) : index]):
        span_s = newest.instant - earlier.instant
        if newest.limit or earlier.limit or span_s > TREND_SPAN_S[1]:
            break
        if span_s >= TREND_SPAN_S[0]:
            rate = (newest.glucose_mgdl - earlier.glucose_mgdl) * 60 / span_s
            return next(name for most, name in DIRECTIONS if rate <= most)
    return "NOT COMPUTABLE"
