"""How a format says what a table's columns mean."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from firmware_bridge.events import DUPLICATE_S
from firmware_bridge.files.cells import added, is_blank, unit_in, words
from firmware_bridge.files.dates import joined
from firmware_bridge.files.meanings import GLUCOSE, DatedCell
from firmware_bridge.files.parsed_file import Cleaning
from firmware_bridge.recording import DateOrder
from firmware_bridge.units import Unit

TableRow = list[str]
RowReader = Callable[[datetime, TableRow], Iterable[DatedCell]]
Meanings = Mapping[int | None, str]  # by column; None stands for a column that this file lacks


class Header:
    """A row that may name columns. Patterns are matched against `cells.words` of each name."""

    def __init__(self, cells: TableRow, above: Sequence[TableRow] = (), file_name: str = "") -> None:
        self.cells = cells
        self.above = above
        self.file_name = file_name
        self.names = [words(cell) for cell in cells]

    def __len__(self) -> int:
        return len(self.cells)

    def find(self, *patterns: str, but: str = "") -> int | None:
        """The first column that fits the earliest pattern that any fits."""
        for pattern in patterns:
            for column, name in enumerate(self.names):
                if re.search(pattern, name) and not (but and re.search(but, name)):
                    return column
        return None

    def has(self, *patterns: str) -> bool:
        return all(self.find(pattern) is not None for pattern in patterns)

    def unit(self, column: int | None) -> Unit | None:
        return unit_in(self.cells[column]) if column is not None and column < len(self) else None


@dataclass(frozen=True)
class ColumnMap:
    format: str
    time: tuple[int, ...]  # one column, or the date's, the clock's and perhaps one for AM or PM
    meanings: Meanings  # `inspect` shows these
    read_row: RowReader | None = None  # only where a column's meaning depends on the row
    unit: Unit | None = None
    usual_order: DateOrder | None = None  # for when the dates themselves cannot tell
    utc: bool = False  # times without an offset are UTC
    guessed: frozenset[str] | None = None  # in a table of no known format: the treatments whose amounts are checked
    is_metadata: Callable[[TableRow], bool] = lambda row: False  # asked only of rows without a time
    long_rows: bool = False  # cells beyond the header are no damage
    duplicate_s: float = DUPLICATE_S  # how close two readings of one value must be to count once
    sensor_clock: int | None = None
    cleaning: Cleaning | None = None

    def reader(self) -> RowReader:
        return self.read_row or read_by_column(self.meanings)

    def stamp(self, row: TableRow) -> str:
        if len(self.time) == 1:
            return row[self.time[0]]
        return joined(row[self.time[0]], " ".join(row[column] for column in self.time[1:]))


def read_by_column(meanings: Meanings, fallbacks: Meanings | None = None) -> RowReader:
    """For columns that mean the same in every row. Several columns of carbs or of boluses are added up.

    `fallbacks` are read only in a row where the other columns of their meaning are empty.
    """
    columns_of = _by_meaning(meanings)
    fallbacks_of = _by_meaning(fallbacks or {})

    def read_row(time: datetime, row: TableRow) -> list[DatedCell]:
        found = []
        for meaning, columns in columns_of.items():
            cells = _filled(row, columns)
            if not cells and meaning in fallbacks_of:
                cells = _filled(row, fallbacks_of[meaning])
            if len(cells) > 1 and meaning in ("carbs", "bolus"):
                found.append((time, meaning, added(cells)))
            elif cells:
                found.append((time, meaning, cells[0]))
        if found:
            return found
        # NA beside a value is an empty cell. In place of a row's only value, it is a reading lost.
        return [(time, GLUCOSE, row[column]) for column in columns_of.get(GLUCOSE, ()) if row[column]]

    return read_row


def cell(row: TableRow, column: int | None) -> str:
    return "" if column is None else row[column]


def _by_meaning(meanings: Meanings) -> dict[str, list[int]]:
    columns_of: dict[str, list[int]] = {}
    for column, meaning in meanings.items():
        if column is not None:
            columns_of.setdefault(meaning, []).append(column)
    return columns_of


def _filled(row: TableRow, columns: list[int]) -> list[str]:
    return [row[column] for column in columns if row[column] and not is_blank(row[column])]
