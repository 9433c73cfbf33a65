"""Nightscout's read routes, for watch faces and followers. No I/O."""

from collections.abc import Callable, Mapping
from importlib.metadata import version
from itertools import zip_longest
from typing import Any

from edge_runtime.status import ReceiverStatus
from firmware_bridge.nightscout import server_api
from firmware_bridge.units import Unit, show_glucose

Query = Mapping[str, str]

_TRENDS = ("NONE", *reversed([name for _, name in server_api.DIRECTIONS]), "NOT COMPUTABLE")  # numbered by position
_LONGEST_DELTA_MS = 16 * 60_000


def entries(view: ReceiverStatus, query: Query) -> list[dict[str, Any]]:
    """A follower may dose by these, so a forecast, a replay or the demo is never among them."""
    return server_api.entries(view.readings if view.origin == "live" else (), query)


def pebble(view: ReceiverStatus, query: Query) -> dict[str, Any]:
    unit: Unit = "mmol" if query.get("units") == "mmol" else "mgdl" if "units" in query else view.unit
    count = len(entries(view, {"count": query.get("count") or "1"}))
    rows = entries(view, {"count": str(count + 1)})
    readings = []
    for row, before in zip_longest(rows[:count], rows[1:]):
        reading = {
            "sgv": show_glucose(row["sgv"], unit),
            "trend": _TRENDS.index(row["direction"]),
            "direction": row["direction"],
            "datetime": row["date"],
        }
        if before and row["date"] - before["date"] <= _LONGEST_DELTA_MS:
            delta = row["sgv"] - before["sgv"]
            reading["bgdelta"] = show_glucose(delta, unit) if unit == "mmol" else delta
        readings.append(reading)
    return {"status": [{"now": round(view.now.timestamp() * 1000)}], "bgs": readings, "cals": []}


def status(view: ReceiverStatus, query: Query) -> dict[str, Any]:
    low, high = round(view.limits.low), round(view.limits.high)
    thresholds = {"bgLow": round(view.limits.urgent_low), "bgTargetBottom": low, "bgTargetTop": high, "bgHigh": high}
    return {
        "status": "ok",
        "name": "edgepred",
        "version": version("edgepred"),
        "settings": {"units": "mmol" if view.unit == "mmol" else "mg/dl", "thresholds": thresholds},
    }


def nothing(view: ReceiverStatus, query: Query) -> list[object]:
    return []


ROUTES: dict[str, Callable[[ReceiverStatus, Query], object]] = {
    "/api/v1/entries/sgv.json": entries,
    "/api/v1/entries.json": entries,
    "/api/v1/entries/current.json": lambda view, query: entries(view, {"count": "1"}),
    "/sgv.json": entries,
    "/pebble": pebble,
    "/api/v1/status.json": status,
    "/status.json": status,
    "/api/v1/treatments": nothing,
    "/api/v1/treatments.json": nothing,
    "/api/v1/devicestatus.json": nothing,
}
