"""The tidy CSV, by its exact names. Spelled any other way it is a plain table, and reads the same."""

from firmware_bridge.files.column_map import ColumnMap, Header, columns
from firmware_bridge.files.parsed_file import GLUCOSE
from firmware_bridge.files.tidy_writer import GLUCOSE_COLUMN, TREATMENT_COLUMNS

MEANINGS = {name: kind for kind, name in TREATMENT_COLUMNS.items()} | {GLUCOSE_COLUMN: GLUCOSE}


def column_map(header: Header) -> ColumnMap | None:
    if not {"time", GLUCOSE_COLUMN} <= set(header.cells) <= {"time", *MEANINGS}:
        return None
    entries = columns({header.cells.index(name): kind for name, kind in MEANINGS.items() if name in header.cells})
    return ColumnMap("tidy CSV", (header.cells.index("time"),), entries, "mgdl", twin_s=0)
