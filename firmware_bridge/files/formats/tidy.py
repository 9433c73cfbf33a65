"""The tidy CSV, by its exact names. Spelled any other way it is a plain table, and reads the same."""

from firmware_bridge.files.layout import Header, Layout, columns
from firmware_bridge.files.ledger import GLUCOSE
from firmware_bridge.files.tidy import GLUCOSE_COLUMN, TREATMENT_COLUMNS

MEANINGS = {name: kind for kind, name in TREATMENT_COLUMNS.items()} | {GLUCOSE_COLUMN: GLUCOSE}


def layout(header: Header) -> Layout | None:
    if not {"time", GLUCOSE_COLUMN} <= set(header.cells) <= {"time", *MEANINGS}:
        return None
    entries = columns({header.cells.index(name): kind for name, kind in MEANINGS.items() if name in header.cells})
    return Layout("tidy CSV", (header.cells.index("time"),), entries, "mgdl", twin_s=0)
