"""One person's files in, one recording out."""

import csv
import gzip
import io
import sys
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from firmware_bridge.errors import InputError
from firmware_bridge.events import LIMIT_MGDL, Event, Limit, Reading, Treatment, in_order
from firmware_bridge.files.recording import ReadOptions, Recording
from firmware_bridge.files.tidy import GLUCOSE_COLUMN, TREATMENT_COLUMNS

__all__ = ["ReadOptions", "Recording", "find_people", "read_recording"]

LIMITS: dict[str, Limit] = {"LOW": "low", "HIGH": "high"}


def read_recording(paths: Iterable[str | Path], options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    names = [str(path) for path in paths]
    events = sorted(dict.fromkeys(event for name in names for event in _events(name)), key=in_order)
    name = ", ".join(names)
    values = [event.glucose_mgdl for event in events if isinstance(event, Reading)]
    if not values:
        raise InputError(f"{name}: no sensor readings.")
    if max(values) < 35:
        raise InputError(f"{name}: the header says mg/dL, but the numbers look like mmol/L.")
    return Recording(name, "tidy CSV", events, "mgdl")


def find_people(paths: Iterable[str | Path]) -> list[list[Path]]:
    return [[file] for path in map(Path, paths) for file in (sorted(path.rglob("*.csv*")) if path.is_dir() else [path])]


def _events(name: str) -> Iterator[Event]:
    data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    if not data:
        raise InputError(f"{name}: the file is empty.")
    rows = csv.DictReader(io.StringIO((gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("utf-8-sig")))
    for row in rows:
        try:
            time = datetime.fromisoformat(row["time"])
            for kind, column in TREATMENT_COLUMNS.items():
                if row.get(column):
                    yield Treatment(time, kind, float(row[column]))
            if cell := row[GLUCOSE_COLUMN]:
                limit = LIMITS.get(cell.upper())
                yield Reading(time, LIMIT_MGDL[limit] if limit else float(cell), limit)
        except (KeyError, ValueError):
            raise InputError(f"{name}, line {rows.line_num}: not a row of the tidy CSV.") from None
