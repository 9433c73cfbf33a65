"""Dexcom Clarity. Its names are translated, but the order of its columns holds."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import beyond_range, number, words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell
from firmware_bridge.files.meanings import (
    CALIBRATION,
    FINGER_STICK,
    GLUCOSE,
    MARKED_BOLUS,
    REPEATED,
    DatedCell,
    insulin_meaning,
)
from firmware_bridge.units import MGDL_PER_MMOL

PLACES = {  # by English name
    "timestamp": 1,
    "event type": 2,
    "event subtype": 3,
    "source device": 6,
    "glucose value": 7,
    "insulin value": 8,
    "carb value": 9,
    "transmitter time": 12,
}
RATE_OF_CHANGE_PLACE = 11
ALERT = "al[ea]r|warn"
MIDDLE_MGDL = 180  # LOW follows a reading under it, and HIGH one over it
MAX_REMEMBERED_READINGS = 100
MAX_DEVICE_CLOCK_GAP_S = 2 * 3600


def column_map(header: Header) -> ColumnMap | None:
    if header.has("^event type", "^event subtype", "^glucose value"):
        columns = {name: header.find(f"^{name}") for name in PLACES}
    elif _is_translated(header):
        columns = {name: place if place < len(header) else None for name, place in PLACES.items()}
    else:
        return None
    time = columns["timestamp"]
    if time is None:
        return None
    unit = header.unit(columns["glucose value"])
    rows = _ClarityRows(columns, MGDL_PER_MMOL if unit == "mmol" else 1)
    meanings = {
        columns["glucose value"]: GLUCOSE,
        columns["insulin value"]: MARKED_BOLUS,
        columns["carb value"]: "carbs",
    }
    return ColumnMap(
        "Dexcom Clarity",
        (time,),
        meanings,
        rows.read,
        unit,
        is_metadata=rows.is_metadata,
        sensor_clock=columns["transmitter time"],
    )


def _is_translated(header: Header) -> bool:
    if len(header) <= PLACES["carb value"] or not header.unit(PLACES["glucose value"]):
        return False
    return header.names[PLACES["timestamp"]].endswith(" mm ss") or header.unit(RATE_OF_CHANGE_PLACE) is not None


class _ClarityRows:
    def __init__(self, columns: dict[str, int | None], mgdl_per_unit: float) -> None:
        self._columns = columns
        self._mgdl_per_unit = mgdl_per_unit
        self._previous_mgdl = 0.0
        self._first_seen: dict[tuple[str, str], tuple[datetime, str]] = {}  # when, and on which device

    def read(self, at: datetime, row: TableRow) -> Iterator[DatedCell]:
        event = words(self._cell(row, "event type"))
        subtype = self._cell(row, "event subtype")
        value = self._cell(row, "glucose value")
        if not value and event == "egv" and beyond_range(subtype):
            value = subtype  # a tool that makes the column numeric blanks its Low and High
        if value:
            yield self._glucose(at, row, event, value)
        if dose := self._cell(row, "insulin value"):
            yield at, insulin_meaning(subtype), dose
        if grams := self._cell(row, "carb value"):
            yield at, "carbs", grams

    def is_metadata(self, row: TableRow) -> bool:
        return not self._cell(row, "timestamp") and self._cell(row, "event type") not in ("", "EGV")

    def _cell(self, row: TableRow, name: str) -> str:
        return cell(row, self._columns[name])

    def _glucose(self, at: datetime, row: TableRow, event: str, value: str) -> DatedCell:
        if re.search("[ck]alibr|etalon", event):
            return at, CALIBRATION, value
        if not re.search(r"^egv$|estim", event):
            if re.search(ALERT, event):
                return at, "alert", value
            if not self._cell(row, "transmitter time"):
                return at, FINGER_STICK, value
        if measured := number(value):
            self._previous_mgdl = measured * self._mgdl_per_unit
        elif value == self._cell(row, "event subtype") and self._previous_mgdl and not beyond_range(value):
            value = "LOW" if self._previous_mgdl < MIDDLE_MGDL else "HIGH"  # in a language that we do not know
        return at, REPEATED if self._is_on_another_device(at, row, value) else GLUCOSE, value

    def _is_on_another_device(self, at: datetime, row: TableRow, value: str) -> bool:
        """A phone and a receiver both record each reading, on clocks of their own."""
        transmitter_time = self._cell(row, "transmitter time")
        if not transmitter_time:
            return False
        device = self._cell(row, "source device")
        first_at, first_device = self._first_seen.setdefault((transmitter_time, value), (at, device))
        if len(self._first_seen) > MAX_REMEMBERED_READINGS:
            del self._first_seen[next(iter(self._first_seen))]
        return first_device != device and abs(at.timestamp() - first_at.timestamp()) < MAX_DEVICE_CLOCK_GAP_S
