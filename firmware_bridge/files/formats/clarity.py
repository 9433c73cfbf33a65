"""Dexcom Clarity. Its names are translated, but the order of its columns holds."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import beyond_range, number, words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell
from firmware_bridge.files.parsed_file import CALIBRATION, FINGER_STICK, GLUCOSE, REPEATED, DatedCell, insulin_meaning

COLUMNS = {  # the English name, and the place
    "^event type": 2,
    "^event subtype": 3,
    "^source device": 6,
    "^glucose value": 7,
    "^insulin value": 8,
    "^carb value": 9,
    "^transmitter time": 12,
}
ALERT = "al[ea]r|warn"


def column_map(header: Header) -> ColumnMap | None:
    if None not in map(header.find, ("^event type", "^event subtype", "^glucose value")):
        time = header.find("^timestamp")
        kind, subtype, device, glucose, insulin, carbs, clock = map(header.find, COLUMNS)
    elif len(header) >= 10 and header.unit(7) and (header.names[1].endswith(" mm ss") or header.unit(11)):
        time = 1
        kind, subtype, device, glucose, insulin, carbs, clock = (
            at if at < len(header) else None for at in COLUMNS.values()
        )
    else:
        return None
    if time is None:
        return None
    sent: dict[tuple[str, str], tuple[datetime, str]] = {}
    previous_mgdl = 0.0

    def reading(at: datetime, row: TableRow, value: str) -> DatedCell:
        nonlocal previous_mgdl
        if measured := number(value):
            previous_mgdl = measured * (18 if header.unit(glucose) == "mmol" else 1)
        elif value == cell(row, subtype) and previous_mgdl and not beyond_range(value):
            value = "LOW" if previous_mgdl < 180 else "HIGH"  # in a language that we do not know
        if count := cell(row, clock):  # a phone and a receiver both record each reading, on clocks of their own
            first_at, first_device = sent.setdefault((count, value), (at, cell(row, device)))
            if len(sent) > 100:
                del sent[next(iter(sent))]
            if first_device != cell(row, device) and abs(at.timestamp() - first_at.timestamp()) < 2 * 3600:
                return at, REPEATED, value
        return at, GLUCOSE, value

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        event, detail = words(cell(row, kind)), cell(row, subtype)
        # A tool that makes the column numeric blanks its Low and High, which the subtype still tells.
        if value := cell(row, glucose) or (detail if event == "egv" and beyond_range(detail) else ""):
            if re.search("[ck]alibr|etalon", event):
                yield at, CALIBRATION, value
            elif re.search(r"^egv$|estim", event) or (cell(row, clock) and not re.search(ALERT, event)):
                yield reading(at, row, value)
            else:
                yield at, "alert" if re.search(ALERT, event) else FINGER_STICK, value
        if dose := cell(row, insulin):
            yield at, insulin_meaning(detail), dose
        if grams := cell(row, carbs):
            yield at, "carbs", grams

    def is_metadata(row: TableRow) -> bool:
        return not cell(row, time) and bool(cell(row, kind)) and cell(row, kind) != "EGV"

    return ColumnMap(
        "Dexcom Clarity", (time,), entries, header.unit(glucose), is_metadata=is_metadata, sensor_clock=clock
    )
