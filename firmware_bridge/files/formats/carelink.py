"""Medtronic CareLink: the current export, with a header for each section, and the legacy one of the Paradigm pumps."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import number, words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell, read_by_column
from firmware_bridge.files.meanings import (
    CALIBRATION,
    DAILY_TOTAL,
    FINGER_STICK,
    GLUCOSE,
    NOT_GRAMS,
    UNKNOWN_INSULIN,
    DatedCell,
)

MIN_COLUMNS = 5
LEGACY_WIDTHS = (39, 40)
LEGACY_TIME = (1, 2)


def column_map(header: Header) -> ColumnMap | None:
    if len(header) < MIN_COLUMNS or not header.has(r"\bisig\b|^bolus volume|^bwz ", "^ind(ex|eks|ice)"):
        return None

    def find(pattern: str, legacy_place: int) -> int | None:
        """Only the legacy export is translated, and its columns keep their places."""
        column = header.find(pattern)
        return legacy_place if column is None and len(header) in LEGACY_WIDTHS else column

    glucose = find("^sensor ?glu[ck]ose", 30)
    carbs = find("^bwz carb input|kh eingabe", 23)
    status = header.find("^bwz status")
    estimate = header.find("^bwz estimate")
    marker = header.find("^event marker")
    raw_values = header.find("^raw values")
    in_grams = carbs is not None and re.search(r"\b(g|gram\w*)$", header.names[carbs])
    carbs_meaning = "carbs" if in_grams else NOT_GRAMS
    meanings = {
        glucose: GLUCOSE,
        find("^bg reading|^bz messwert", 5): FINGER_STICK,
        find("^sensor calibration bg|sensorkalibrierung", 29): CALIBRATION,
        find("^bolus volume delivered|^abgegebene bolusmenge", 12): "bolus",
        header.find("^basal rate"): "basal",
    }
    read_columns = read_by_column(meanings)

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        if "CLOSED_LOOP_AUTO_INSULIN" in row:
            yield at, DAILY_TOTAL, ""
            return
        yield from read_columns(at, row)
        if grams := cell(row, carbs):
            # With no insulin proposed there was nothing to deliver, and the meal stands: it is how a low is treated.
            is_cancelled = words(cell(row, status)) == "not delivered" and number(cell(row, estimate)) != 0
            yield at, "carbs of a cancelled bolus" if is_cancelled else carbs_meaning, grams
        if meal := re.match(r"Meal: ?([\d.,]+) ?(g?)", cell(row, marker)):
            yield at, "carbs" if meal[2] else NOT_GRAMS, meal[1]
        elif cell(row, marker).startswith("Insulin:"):
            yield at, UNKNOWN_INSULIN, ""
        if "BasalProfileStart" in row and (rate := re.search(r"\bRATE=(\d+([.,]\d+)?)", cell(row, raw_values))):
            yield at, "basal", rate[1]

    date = header.find("^date$")
    time = header.find("^time$")
    return ColumnMap(
        "Medtronic CareLink",
        LEGACY_TIME if date is None or time is None else (date, time),
        meanings | {carbs: carbs_meaning, marker: "carbs, where the row says so"},
        read_row,
        header.unit(glucose),
        usual_order="dmy" if date is None or header.unit(glucose) == "mmol" else "mdy",
        is_metadata=lambda row: any(text.startswith("---") for text in row),
    )
