"""Writes the tidy CSV: times and numbers, and nothing that names a person or a device."""

from collections.abc import Iterable
from typing import TextIO

from firmware_bridge.events import Event, Reading, Treatment, TreatmentKind

GLUCOSE_COLUMN = "glucose_mgdl"
TREATMENT_COLUMNS: dict[TreatmentKind, str] = {
    "carbs": "carbs_g",
    "bolus": "bolus_u",
    "basal": "basal_u_per_h",
    "steps": "steps",
}
COLUMNS = (GLUCOSE_COLUMN, *TREATMENT_COLUMNS.values())


def write_tidy(events: Iterable[Event], stream: TextIO) -> None:
    """Takes events in order. Those of one moment share a row, as far as its cells go."""
    stream.write(",".join(("time", *COLUMNS)) + "\n")
    time = ""
    cells: dict[str, str] = {}

    def end_row() -> None:
        if cells:
            stream.write(",".join((time, *(cells.get(column, "") for column in COLUMNS))) + "\n")
            cells.clear()

    for event in events:
        if isinstance(event, Reading):
            column = GLUCOSE_COLUMN
            cell = event.limit.upper() if event.limit else _number(event.glucose_mgdl)
        elif isinstance(event, Treatment):
            column = TREATMENT_COLUMNS[event.kind]
            cell = _number(event.amount)
        else:
            continue
        stamp = event.time.isoformat()
        if stamp == time and cells.get(column) == cell and column in ("carbs_g", "bolus_u"):
            cell = _number(2 * float(cell))  # a second, equal row would be read as a repeat
        elif stamp != time or column in cells:
            end_row()
        time = stamp
        cells[column] = cell
    end_row()


def _number(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")
