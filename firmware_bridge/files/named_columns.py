"""Lays the user's `--column` flags over what a format has found, so that any table can be read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from firmware_bridge.files.cells import words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, read_by_column
from firmware_bridge.files.formats import plain
from firmware_bridge.files.meanings import GLUCOSE, DatedCell
from firmware_bridge.files.row_labels import as_each_row_says
from firmware_bridge.recording import NamedColumn

IGNORED = "ignored"


def find_named(header: Header, named: Sequence[NamedColumn]) -> dict[NamedColumn, int]:
    """Those that this header has. A name is matched without regard to case, accents or punctuation."""
    found = {}
    for column in named:
        if column.name in header.cells:
            found[column] = header.cells.index(column.name)
        elif column.name.isdecimal():
            if 1 <= int(column.name) <= len(header):
                found[column] = int(column.name) - 1
        elif words(column.name) and words(column.name) in header.names:
            found[column] = header.names.index(words(column.name))
    return found


def with_named(known: ColumnMap | None, header: Header, named: dict[NamedColumn, int]) -> ColumnMap | None:
    """A named column takes the place of whichever had its meaning. The others are read as before."""
    time = tuple(column for (meaning, _), column in named.items() if meaning == "time")
    base = known or plain.map_with_time(header, time or plain.time_columns(header))
    if not (time or base.time):
        return None
    own = {column: meaning for (meaning, _), column in named.items() if meaning not in ("time", "ignore")}
    replaced = set(own.values())
    glucose = next((column for column, meaning in own.items() if meaning == GLUCOSE), None)
    read_own = as_each_row_says(read_by_column(dict(own.items())), header, glucose)
    read_rest = base.reader()
    ignored = {column: IGNORED for (meaning, _), column in named.items() if meaning == "ignore"}
    hidden = own | ignored

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        yield from read_own(at, row)
        rest = ["" if column in hidden else text for column, text in enumerate(row)]
        for time, meaning, text in read_rest(at, rest):
            if meaning not in replaced:
                yield time, meaning, text

    meanings = {column: meaning for column, meaning in base.meanings.items() if meaning not in replaced}
    return replace(
        base,
        time=time or base.time,
        meanings=meanings | hidden,
        read_row=read_row,
        unit=base.unit if glucose is None else header.unit(glucose),
        guessed=None if base.guessed is None else base.guessed - replaced,
    )
