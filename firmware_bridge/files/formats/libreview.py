"""Abbott LibreView and the older desktop software. In any language, the first glucose column places the others."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import DamagedRow, number
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, columns
from firmware_bridge.files.parsed_file import FINGER_STICK, GLUCOSE, LONG_ACTING, NOT_GRAMS, SCAN, DatedCell

SKIPPED_TYPES = {1.0: SCAN, 2.0: FINGER_STICK, 3.0: "ketone test"}
SERVINGS = "serving|portion|racion|porzion|porci|porti|porc"


def column_map(header: Header) -> ColumnMap | None:
    english = header.find("^historic glucose"), header.find("^record type"), header.find("timestamp|^time$")
    glucose = next((column for column in range(len(header)) if header.unit(column)), 0)
    if english[0] is not None and english[1] is not None and english[2] is not None:
        glucose, kind, time = english[0], english[1], english[2]
        meanings = {
            header.find("^rapid acting insulin"): "bolus",
            header.find("^carbohydrates grams"): "carbs",
            header.find("^carbohydrates servings"): NOT_GRAMS,
            header.find("^long acting insulin"): LONG_ACTING,
        }
    elif glucose in (3, 4) and _is_translated(header, glucose):
        kind, time = glucose - 1, glucose - 2
        meanings = dict(_treatments(header, glucose))
    else:
        return None
    treatments = columns(meanings)

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        record_type = number(row[kind])
        if record_type is None:
            raise DamagedRow("not a record type", row[kind])
        if record_type == 0:
            yield at, GLUCOSE, row[glucose]
        elif record_type in SKIPPED_TYPES:
            yield at, SKIPPED_TYPES[record_type], ""
        found = list(treatments(at, row))
        in_grams = any(meaning == "carbs" for _, meaning, _ in found)
        yield from (entry for entry in found if not (in_grams and entry[1] == NOT_GRAMS))

    usual = "dmy" if english[0] is None else None
    return ColumnMap("LibreView", (time,), entries, header.unit(glucose), usual_order=usual, long_rows=True)  # type: ignore[arg-type]


def _is_translated(header: Header, glucose: int) -> bool:
    by_name = re.search("stori|verlauf", header.names[glucose]) and re.search("typ|tipo", header.names[glucose - 1])
    return bool(by_name) or (len(header) >= 14 and header.unit(glucose + 1) == header.unit(glucose))


def _treatments(header: Header, glucose: int) -> Iterator[tuple[int | None, str]]:
    """After the scan come pairs of a flag and an amount. LibreView, unlike the desktop software, adds servings."""
    if len(header) >= 14:
        yield glucose + 3, "bolus"
        yield glucose + 5, NOT_GRAMS if re.search(SERVINGS, header.names[glucose + 5]) else "carbs"
        if glucose == 4:
            yield glucose + 6, NOT_GRAMS
        yield glucose + (8 if glucose == 4 else 7), LONG_ACTING
