"""Abbott LibreView and the older desktop software. In any language, the first glucose column places the others."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import DamagedRow, number
from firmware_bridge.files.column_map import ColumnMap, Header, Meanings, TableRow, read_by_column
from firmware_bridge.files.meanings import FINGER_STICK, GLUCOSE, LONG_ACTING, NOT_GRAMS, SCAN, DatedCell
from firmware_bridge.recording import DateOrder

READING_TYPE = 0
SKIPPED_TYPES = {1.0: SCAN, 2.0: FINGER_STICK, 3.0: "ketone test"}
SERVINGS = "serving|portion|racion|porzion|porci|porti|porc"
DESKTOP_GLUCOSE_PLACE = 3
WEBSITE_GLUCOSE_PLACE = 4
MIN_FULL_WIDTH = 14


def column_map(header: Header) -> ColumnMap | None:
    glucose = header.find("^historic glucose")
    record_type = header.find("^record type")
    time = header.find("timestamp|^time$")
    if glucose is not None and record_type is not None and time is not None:
        treatments = {
            header.find("^rapid acting insulin"): "bolus",
            header.find("^carbohydrates grams"): "carbs",
            header.find("^carbohydrates servings"): NOT_GRAMS,
            header.find("^long acting insulin"): LONG_ACTING,
        }
        return _map(header, time, record_type, glucose, treatments, usual_order=None)
    glucose = next((column for column in range(len(header)) if header.unit(column)), 0)
    if glucose in (DESKTOP_GLUCOSE_PLACE, WEBSITE_GLUCOSE_PLACE) and _is_translated(header, glucose):
        return _map(header, glucose - 2, glucose - 1, glucose, _treatments_by_place(header, glucose), usual_order="dmy")
    return None


def _map(
    header: Header, time: int, record_type: int, glucose: int, treatments: Meanings, usual_order: DateOrder | None
) -> ColumnMap:
    read_treatments = read_by_column(treatments)

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        code = number(row[record_type])
        if code is None:
            raise DamagedRow("not a record type", row[record_type])
        if code == READING_TYPE:
            yield at, GLUCOSE, row[glucose]
        elif code in SKIPPED_TYPES:
            yield at, SKIPPED_TYPES[code], ""
        found = list(read_treatments(at, row))
        has_grams = any(meaning == "carbs" for _, meaning, _ in found)
        for _, meaning, text in found:
            if not (has_grams and meaning == NOT_GRAMS):
                yield at, meaning, text

    meanings = {glucose: GLUCOSE, **treatments}
    return ColumnMap("LibreView", (time,), meanings, read_row, header.unit(glucose), usual_order, long_rows=True)


def _is_translated(header: Header, glucose: int) -> bool:
    if re.search("stori|verlauf", header.names[glucose]) and re.search("typ|tipo", header.names[glucose - 1]):
        return True
    return len(header) >= MIN_FULL_WIDTH and header.unit(glucose + 1) == header.unit(glucose)


def _treatments_by_place(header: Header, glucose: int) -> Meanings:
    """After the scan come pairs of a flag and an amount. The website, unlike the desktop software, adds servings."""
    if len(header) < MIN_FULL_WIDTH:
        return {}
    rapid = glucose + 3
    carbs = glucose + 5
    in_servings = re.search(SERVINGS, header.names[carbs])
    meanings: Meanings = {rapid: "bolus", carbs: NOT_GRAMS if in_servings else "carbs"}
    if glucose == WEBSITE_GLUCOSE_PLACE:
        return {**meanings, carbs + 1: NOT_GRAMS, carbs + 3: LONG_ACTING}
    return {**meanings, carbs + 2: LONG_ACTING}
