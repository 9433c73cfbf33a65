"""The tables of a Glooko zip. Their names are translated, so each is known by its shape. The time comes first."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import number
from firmware_bridge.files.column_map import ColumnMap, Header, Meanings, RowReader, TableRow, read_by_column
from firmware_bridge.files.meanings import (
    DAILY_TOTAL,
    FINGER_STICK,
    GLUCOSE,
    LONG_ACTING,
    MARKED_BOLUS,
    OTHER,
    DatedCell,
    insulin_meaning,
)
from firmware_bridge.units import Unit

TITLE = r"[^,:]+:.*,[^,:]+:[\d ./-]+ - [\d ./-]+,*$"  # Name:Someone,Date Range:01/03/2024 - 30/03/2024
LIMIT_CODES: dict[Unit, dict[float, str]] = {"mgdl": {1: "LOW", 2001: "HIGH"}, "mmol": {0.1: "LOW", 111.1: "HIGH"}}


def column_map(header: Header) -> ColumnMap | None:
    file_name = re.search(r"([a-z_]+)_data_\d+\.csv$", header.file_name)
    table = file_name[1] if file_name else ""
    has_title = bool(header.above and re.match(TITLE, ",".join(header.above[-1])))
    if not has_title and header.find("^serial number$|^seriennummer$") != len(header) - 1:
        return None
    if unit := header.unit(1):
        says_cgm = "cgm" in header.names[1]
        is_meter = table == "bg" if table else has_title and len(header) == 4 and not says_cgm
        if is_meter or header.find("manu|handmat"):
            return _map({1: FINGER_STICK})
        if len(header) <= 4 and (has_title or says_cgm):
            return _readings(unit)
    return _treatments(header, table) if has_title or table else None


def _map(meanings: Meanings, read_row: RowReader | None = None, unit: Unit | None = None) -> ColumnMap:
    return ColumnMap("Glooko", (0,), meanings, read_row, unit)


def _readings(unit: Unit) -> ColumnMap:
    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        yield at, GLUCOSE, LIMIT_CODES[unit].get(number(row[1]) or 0, row[1])

    return _map({1: GLUCOSE}, read_row, unit)


def _treatments(header: Header, table: str) -> ColumnMap | None:
    grams = header.find(r"\bg$")
    if len(header) >= 6 and header.unit(2) and grams == 3:
        return _boluses()
    if len(header) >= 5 and "%" in header.names[3]:
        return _map({4: "basal"})
    if grams and not header.has("mg dl|mmol"):
        return _map({grams: "carbs"})
    if len(header) >= 4 and header.find("insulin") == 3 and not header.has(r"\b[ue]$"):
        return _map({2: MARKED_BOLUS}, _read_pen_dose)
    if table or header.find(r"^al[ae]rm") == 1:
        reason = DAILY_TOTAL if table == "insulin" else OTHER
        return _map({}, lambda at, row: [(at, reason, "")])
    return None


def _boluses() -> ColumnMap:
    meanings: Meanings = {3: "carbs", 5: "bolus"}
    read_columns = read_by_column(meanings)

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        is_long_acting = insulin_meaning(row[1]) == LONG_ACTING
        for _, meaning, text in read_columns(at, row):
            yield at, LONG_ACTING if meaning == "bolus" and is_long_acting else meaning, text

    return _map(meanings, read_row)


def _read_pen_dose(at: datetime, row: TableRow) -> Iterator[DatedCell]:
    _, name, dose, insulin_type, *_ = row
    yield at, insulin_meaning(f"{name} {insulin_type}"), dose
