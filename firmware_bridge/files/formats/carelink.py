"""Medtronic CareLink: the current export, with a header for each section, and the legacy one of the Paradigm pumps."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import number, words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell, columns
from firmware_bridge.files.parsed_file import CALIBRATION, FINGER_STICK, GLUCOSE, NOT_GRAMS, UNKNOWN_INSULIN, DatedCell

LEGACY_WIDTH = 39


def column_map(header: Header) -> ColumnMap | None:
    if len(header) < 5 or None in (header.find(r"\bisig\b|^bolus volume|^bwz "), header.find("^ind(ex|eks|ice)")):
        return None

    def find(pattern: str, legacy_place: int | None = None) -> int | None:
        """Only the legacy export is translated, and its columns keep their places."""
        column = header.find(pattern)
        return legacy_place if column is None and len(header) in (LEGACY_WIDTH, LEGACY_WIDTH + 1) else column

    glucose = find("^sensor ?glu[ck]ose", 30)
    carbs = find("^bwz carb input|kh eingabe", 23)
    status, estimate, marker, raw = map(find, ("^bwz status", "^bwz estimate", "^event marker", "^raw values"))
    in_grams = carbs is not None and re.search(r"\b(g|gram\w*)$", header.names[carbs])
    plain = columns(
        {
            glucose: GLUCOSE,
            find("^bg reading|^bz messwert", 5): FINGER_STICK,
            find("^sensor calibration bg|sensorkalibrierung", 29): CALIBRATION,
            find("^bolus volume delivered|^abgegebene bolusmenge", 12): "bolus",
            find("^basal rate"): "basal",
        }
    )

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        if "CLOSED_LOOP_AUTO_INSULIN" in row:
            yield at, "daily total", ""
            return
        yield from plain(at, row)
        if grams := cell(row, carbs):
            # With no insulin proposed there was nothing to deliver, and the meal stands: it is how a low is treated.
            if words(cell(row, status)) == "not delivered" and number(cell(row, estimate)) != 0:
                yield at, "carbs of a cancelled bolus", grams
            else:
                yield at, "carbs" if in_grams else NOT_GRAMS, grams
        if meal := re.match(r"Meal: ?([\d.,]+) ?(g?)", cell(row, marker)):
            yield at, "carbs" if meal[2] else NOT_GRAMS, meal[1]
        elif cell(row, marker).startswith("Insulin:"):
            yield at, UNKNOWN_INSULIN, ""
        if "BasalProfileStart" in row and (rate := re.search(r"\bRATE=(\d+([.,]\d+)?)", cell(row, raw))):
            yield at, "basal", rate[1]

    date, time = header.find("^date$"), header.find("^time$")
    return ColumnMap(
        "Medtronic CareLink",
        (1, 2) if date is None or time is None else (date, time),
        entries,
        header.unit(glucose),
        usual_order="dmy" if date is None or header.unit(glucose) == "mmol" else "mdy",
        is_metadata=lambda row: any(text.startswith("---") for text in row),
    )
