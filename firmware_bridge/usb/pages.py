"""A Dexcom receiver's database pages, and what their records mean."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from firmware_bridge.dexcom_codes import HIGH, from_code
from firmware_bridge.events import LIMIT_MGDL, Calibration, Event, Reading, SensorChange, Treatment
from firmware_bridge.usb.packets import Damaged, is_intact

PAGE_BYTES, RECORDS_BYTES = 528, 500
PAGE_HEADER = struct.Struct("<IIBBI12x")  # first index, count, table, revision, page number; then a CRC
PAGE_REQUEST, PAGE_RANGE = struct.Struct("<BIB"), struct.Struct("<II")
NO_PAGE = 0xFFFFFFFF
GLUCOSE_BITS, BACKFILLED, DISPLAY_ONLY = 0x03FF, 0x2000, 0x8000
CARBS, INSULIN, LONG_ACTING = 1, 2, 2  # two event types, and a subtype of insulin
SESSION_STARTED = 7


class Table(IntEnum):
    GLUCOSE = 4
    SESSION = 7
    METER = 10
    USER_EVENT = 11
    BACKFILL = 18


class Record(NamedTuple):
    """Times are seconds on the receiver's system clock, which nobody sets, or its display clock, which people do."""

    system_s: int
    display_s: int
    value: int = 0
    event_s: int = 0  # when it was measured; of a user event, on the display clock
    type: int = 0
    subtype: int = 0
    trend: int = 0


@dataclass(frozen=True, slots=True)
class Layout:
    format: str  # without the CRC
    names: str  # of the fields after the two times

    @property
    def size(self) -> int:
        return struct.calcsize(self.format) + 2

    @property
    def fields(self) -> list[str]:
        return ["system_s", "display_s", *self.names.split()]


_GLUCOSE = {
    **dict.fromkeys((1, 2, 3), Layout("<IIHB", "value trend")),
    4: Layout("<IIHI5xBx", "value event_s trend"),
    5: Layout("<IIHI5xB3x", "value event_s trend"),
}
_METER = Layout("<IIHI", "value event_s")
LAYOUTS: dict[Table, dict[int, Layout]] = {  # by the page's revision, never by the product's name
    Table.GLUCOSE: _GLUCOSE,
    Table.BACKFILL: {5: _GLUCOSE[5]},
    Table.METER: {1: _METER, 2: _METER, 3: Layout("<IIHBI4x", "value type event_s")},
    # The revision numbers of these two are not published. A wrong size fails each record's CRC.
    Table.SESSION: {1: Layout("<II4xB", "type"), **dict.fromkeys(range(2, 6), Layout("<II4xB10x", "type"))},
    Table.USER_EVENT: dict.fromkeys(range(1, 6), Layout("<IIBBII", "type subtype event_s value")),
}


class UnknownRevision(Exception):
    def __init__(self, revision: int) -> None:
        super().__init__(f"revision {revision}")
        self.revision = revision


@dataclass(frozen=True, slots=True)
class Page:
    table: Table
    number: int
    revision: int
    first_index: int
    records: list[Record | None]  # oldest first; None where one fails its CRC


def decode_range(payload: bytes) -> range:
    first, last = PAGE_RANGE.unpack(payload)
    return range(0) if NO_PAGE in (first, last) else range(first, last + 1)


def decode_page(data: bytes) -> Page:
    header, body = data[:-RECORDS_BYTES], data[-RECORDS_BYTES:]
    if len(data) != PAGE_BYTES or not is_intact(header):
        raise Damaged("a page header that fails its checksum")
    first_index, count, table, revision, number = PAGE_HEADER.unpack_from(header)
    if table not in LAYOUTS:
        raise Damaged("a page of another table")
    if (layout := LAYOUTS[table].get(revision)) is None:
        raise UnknownRevision(revision)
    if count * layout.size > RECORDS_BYTES:
        raise Damaged("a page with more records than fit")
    cells = [body[index * layout.size :][: layout.size] for index in range(count)]
    records = [
        Record(**dict(zip(layout.fields, struct.unpack_from(layout.format, cell), strict=True)))
        if is_intact(cell)
        else None
        for cell in cells
    ]
    return Page(Table(table), number, revision, first_index, records)


def to_event(table: Table, index: int, record: Record, date: Callable[[int], datetime]) -> Event | None:
    """`date` turns seconds of the system clock into a time."""
    name = f"dexcom:{table.value}:{index}:{record.system_s}"
    if table in (Table.GLUCOSE, Table.BACKFILL):
        if record.value & DISPLAY_ONLY:
            return None
        stored_late = table == Table.BACKFILL or record.value & BACKFILLED
        measured_s = record.event_s if stored_late and record.event_s else record.system_s
        if measured_s > record.system_s:
            return None
        if (value := record.value & GLUCOSE_BITS) >= HIGH:
            return Reading(date(measured_s), LIMIT_MGDL["high"], "high", id=name)
        return from_code(date(measured_s), value, name)
    if table == Table.METER:  # one finger stick can have two records
        return Calibration(date(record.event_s), float(record.value), id=f"dexcom:meter:{record.event_s}")
    if table == Table.SESSION:
        return SensorChange(date(record.system_s), id=name) if record.type == SESSION_STARTED else None
    taken = date(record.system_s + record.event_s - record.display_s)
    if record.type == CARBS and record.value:
        return Treatment(taken, "carbs", float(record.value), id=name)
    if record.type == INSULIN and record.subtype != LONG_ACTING and record.value:
        return Treatment(taken, "bolus", record.value / 100, id=name)
    return None
