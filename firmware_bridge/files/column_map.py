"""How a format says what a table's columns mean."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from firmware_bridge.events import DUPLICATE_S
from firmware_bridge.files.cells import is_blank, unit_in, words
from firmware_bridge.files.dates import joined
from firmware_bridge.files.parsed_file import GLUCOSE, Cleaning, DatedCell
from firmware_bridge.recording import DateOrder
from firmware_bridge.units import Unit

TableRow = list[str]
RowReader = Callable[[datetime, TableRow], Iterable[DatedCell]]


class Header:
    """A row that may name columns. Patterns are matched against `cells.words` of each name."""

    def __init__(self, cells: TableRow, above: Sequence[TableRow] = (), file_name: str = "") -> None:
        self.cells, self.above, self.file_name = cells, above, file_name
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

    def unit(self, column: int | None) -> Unit | None:
        return unit_in(self.cells[column]) if column is not None and column < len(self) else None


@dataclass(frozen=True)
class ColumnMap:
    format: str
    time: tuple[int, ...]  # one column, or the date's, the clock's and perhaps one for AM or PM
    entries: RowReader
    unit: Unit | None = None
    usual_order: DateOrder | None = None  # for when the dates themselves cannot tell
    utc: bool = False  # times without an offset are UTC
    is_metadata: Callable[[TableRow], bool] = lambda row: False  # asked only of rows without a time
    long_rows: bool = False  # cells beyond the header are no damage
    twin_s: float = DUPLICATE_S  # how close two readings of one value must be to count once
    sensor_clock: int | None = None
    cleaning: Cleaning | None = None

    def stamp(self, row: TableRow) -> str:
        if len(self.time) == 1:
            return row[self.time[0]]
        return joined(row[self.time[0]], " ".join(row[column] for column in self.time[1:]))


def columns(meanings: Mapping[int | None, str]) -> RowReader:
    """For columns that mean the same in every row. None stands for one that this file lacks."""
    present = [(column, meaning) for column, meaning in meanings.items() if column is not None]

    def entries(time: datetime, row: TableRow) -> list[DatedCell]:
        filled = [(time, meaning, cell) for column, meaning in present if (cell := row[column])]
        # NA beside a value is an empty cell. In place of a row's only value, it is a reading lost.
        return [e for e in filled if not is_blank(e[2])] or [e for e in filled if e[1] == GLUCOSE]

    return entries


def cell(row: TableRow, column: int | None) -> str:
    return "" if column is None else row[column]
