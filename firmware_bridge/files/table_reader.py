"""The one table reader: finds the header, asks the formats what it means, and reads the rows under it."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import UTC
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

from firmware_bridge.errors import InputError
from firmware_bridge.files.cells import DamagedRow, number, quoted
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow
from firmware_bridge.files.containers import InputFile, Unrecognised
from firmware_bridge.files.dates import Dates, is_stamp
from firmware_bridge.files.formats import TABLES, modules
from firmware_bridge.files.parsed_file import DAMAGED, OTHER, ParsedFile
from firmware_bridge.files.table_rows import SEPARATORS, NumberedRows, text_rows, worksheets
from firmware_bridge.recording import ReadOptions

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 500
MAX_TRIED_AS_HEADERS = 1000  # damaged rows; each try asks every format, which would make a file of rubbish slow


class _Start(NamedTuple):
    rows: Callable[[], NumberedRows]
    line: int
    width: int
    header: Header
    layout: ColumnMap
    has_data: bool


def read_text_table(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    with file.text() as text:
        top = text.read(1 << 16)
    if not top.strip("\ufeff \t\r\n"):
        raise Unrecognised(f"{file.name}: the file is empty.")
    tries = (_find_start(file.name, partial(text_rows, file, mark)) for mark in SEPARATORS if mark in top)
    start = max(filter(None, tries), key=lambda start: (start.has_data, len(start.header)), default=None)
    if start is None:
        raise Unrecognised(
            f"{file.name}: no known export, and no header row that names a time and a glucose column, "
            f"such as time,glucose_mgdl. It begins {quoted(top.strip().splitlines()[0], 60)}."
        )
    return [_read(file.name, start, options)]


def read_workbook(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    with worksheets(file) as sheets:
        starts = {f"{file.name}, sheet {title}": _find_start(file.name, rows) for title, rows in sheets.items()}
        if not any(starts.values()):
            raise Unrecognised(f"{file.name}: no sheet has a header row that names a time and a glucose column.")
        return [_read(name, start, options) for name, start in starts.items() if start]


def _layout(header: Header) -> ColumnMap | None:
    if len(header) < 2 or any(map(is_stamp, header.cells)):
        return None
    return next(filter(None, (module.column_map(header) for module in modules(TABLES))), None)


def _next_section(row: TableRow, first: Header) -> ColumnMap | None:
    return None if any(map(number, row)) else _layout(Header(_named(row), first.above, first.file_name))


def _named(row: TableRow) -> TableRow:
    """Without the empty columns that spreadsheets add."""
    names = row[:MAX_COLUMNS]
    while names and not names[-1]:
        names.pop()
    return names


def _has_slipped(row: TableRow, width: int, usual_width: int) -> bool:
    """Whether a row is too long because of an unquoted decimal comma, which turns 110,5 into two values."""
    split_number = any(a.isdecimal() and b.isdecimal() for a, b in pairwise(row))
    return split_number and (len(row) != usual_width or any(map(str.isdecimal, row[width:])))


def _find_start(name: str, rows: Callable[[], NumberedRows]) -> _Start | None:
    """The last header before the first dated row, since a title can look like a header too."""
    start, above = None, list[TableRow]()
    with closing(rows()) as top:
        for line, row in islice(top, MAX_TITLE_ROWS):
            if row is None:
                continue
            if start and is_stamp(start.layout.stamp(row + [""] * len(start.header))):
                return start._replace(has_data=True)
            header = Header(_named(row), above, name)
            if layout := _layout(header):
                start = _Start(rows, line, len(row), header, layout, False)
            above = [*above, header.cells]
    return start


def _read(name: str, start: _Start, options: ReadOptions) -> ParsedFile:
    layout, width, usual_width = start.layout, start.width, 0

    def all_stamps() -> Iterator[str]:
        return (layout.stamp(row) for line, row in start.rows() if row and line > start.line and len(row) > last_time)

    last_time = max(layout.time)
    title = [part for row in start.header.above for cell in row for part in re.split(r"^\D+:| - ", cell)]
    dates = Dates(name, all_stamps, options.date_order, layout.usual_order, title)
    parsed = ParsedFile(name, layout.format, layout.unit)
    for line, row in start.rows():
        if line <= start.line:
            continue
        if row is None:
            parsed.skip_damaged(line, "the row is cut off")
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        try:
            time = dates.read(layout.stamp(row))
        except DamagedRow as damage:
            if layout.is_metadata(row) or row[0].startswith("#"):
                parsed.skipped[OTHER] += 1
            elif parsed.skipped[DAMAGED] < MAX_TRIED_AS_HEADERS and (section := _next_section(row, start.header)):
                parsed.unit = parsed.unit or section.unit
                if section.unit not in (None, parsed.unit):
                    raise InputError(f"{name}, line {line}: the unit changes here. Save two files.") from None
                layout, width = section, len(row)
            else:
                parsed.skip_damaged(line, damage)
            continue
        usual_width = usual_width or len(row)
        if len(row) > width and not layout.long_rows and _has_slipped(row, width, usual_width):
            parsed.skip_damaged(
                line, f"{len(row)} cells under {width} columns, as if a decimal comma lacked its quotes"
            )
            continue
        if layout.utc and time.tzinfo is None:
            time = time.replace(tzinfo=UTC)
        if layout.sensor_clock is not None and (count := row[layout.sensor_clock]).isdecimal():
            parsed.sensor_clock_s[line] = float(count)
        parsed.add_row(line, layout.entries(time, row))
    parsed.date_order, parsed.twin_s, parsed.cleaning = dates.order, layout.twin_s, layout.cleaning
    parsed.resolve_unit(options.unit)
    return parsed
