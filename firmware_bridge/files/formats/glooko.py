"""The tables of a Glooko zip. Their names are translated, so each is known by its shape."""

import re

from firmware_bridge.files.cells import number
from firmware_bridge.files.column_map import ColumnMap, Header, RowReader, columns
from firmware_bridge.files.parsed_file import FINGER_STICK, GLUCOSE, LONG_ACTING, OTHER, insulin_meaning

FORMAT = "Glooko"
LIMIT_CODES: dict[str, dict[float, str]] = {"mgdl": {1: "LOW", 2001: "HIGH"}, "mmol": {0.1: "LOW", 111.1: "HIGH"}}


def column_map(header: Header) -> ColumnMap | None:
    name = re.search(r"([a-z_]+)_data_\d+\.csv$", header.file_name)
    title = ",".join(header.above[-1]) if header.above else ""
    has_title = re.match(r"[^,:]+:.*,[^,:]+:[\d ./-]+ - [\d ./-]+,*$", title)
    if not (has_title or header.find("^serial number$|^seriennummer$") == len(header) - 1):
        return None
    unit = header.unit(1)
    is_meter = name[1] == "bg" if name else has_title and len(header) == 4 and "cgm" not in header.names[1]
    if unit and (is_meter or header.find("manu|handmat")):
        return ColumnMap(FORMAT, (0,), columns({1: FINGER_STICK}))
    if unit and len(header) <= 4 and (has_title or "cgm" in header.names[1]):
        codes = LIMIT_CODES[unit]
        return ColumnMap(FORMAT, (0,), lambda at, row: [(at, GLUCOSE, codes.get(number(row[1]) or 0, row[1]))], unit)
    entries = _treatments(header, name[1] if name else "") if has_title or name else None
    return ColumnMap(FORMAT, (0,), entries) if entries else None


def _treatments(header: Header, name: str) -> RowReader | None:
    grams = header.find(r"\bg$")
    if len(header) >= 6 and header.unit(2) and grams == 3:
        rapid, long = columns({3: "carbs", 5: "bolus"}), columns({3: "carbs", 5: LONG_ACTING})
        return lambda at, row: (long if insulin_meaning(row[1]) == LONG_ACTING else rapid)(at, row)
    if len(header) >= 5 and "%" in header.names[3]:
        return columns({4: "basal"})
    if grams and header.find(r"mg dl|mmol") is None:
        return columns({grams: "carbs"})
    if len(header) >= 4 and header.find("insulin") == 3 and header.find(r"\b[ue]$") is None:
        return lambda at, row: [(at, insulin_meaning(f"{row[1]} {row[3]}"), row[2])]
    if name or header.find(r"^al[ae]rm") == 1:
        return lambda at, row: [(at, "daily total" if name == "insulin" else OTHER, "")]
    return None
