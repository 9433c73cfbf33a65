"""The one table reader: finds each header, asks the formats what it means, and reads the rows under it."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

from firmware_bridge.errors import InputError
from firmware_bridge.files.cells import DamagedRow, number, quoted
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow
from firmware_bridge.files.containers import InputFile, Unrecognised
from firmware_bridge.files.dates import Dates, is_stamp
from firmware_bridge.files.formats import TABLE_FORMATS, modules, plain
from firmware_bridge.files.meanings import DAMAGED, OTHER
from firmware_bridge.files.named_columns import find_named, with_named
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.size_limits import CHUNK, MAX_SECTIONS, over_limit
from firmware_bridge.files.table_rows import SEPARATORS, NumberedRows, text_rows, worksheets
from firmware_bridge.files.table_section import TableSection
from firmware_bridge.recording import ReadOptions

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 500
MAX_TRIED_AS_HEADERS = 1000  # damaged rows; each try asks every format, which would make a file of rubbish slow
NAME_THE_COLUMNS = "If it is a recording, name its columns with --column time=NAME --column glucose=NAME."

OpenRows = Callable[[], NumberedRows]  # from the top, each time it is called


class _Start(NamedTuple):
    """A table's first header."""

    rows: OpenRows
    line: int
    width: int
    header: Header
    columns: ColumnMap
    has_data: bool


def read_text_table(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    with file.text() as text:
        top = text.read(CHUNK)
    if not top.strip("\ufeff \t\r\n"):
        raise Unrecognised(f"{file.name}: the file is empty.")
    splittings = [partial(text_rows, file, separator) for separator in SEPARATORS if separator in top]
    starts = [start for rows in splittings if (start := _find_start(file.name, rows, options))]
    if starts:
        best = max(starts, key=lambda start: (start.has_data, len(start.header)))
        return [_read(file.name, best, options)]

    from firmware_bridge.files.formats.nightscout_csv import read_entries_table

    for rows in splittings:
        if parsed := read_entries_table(file.name, rows, options):
            return [parsed]
    first_line = quoted(top.strip().splitlines()[0], 60)
    raise Unrecognised(
        f"{file.name}: no known export, and no header row that names a time and a glucose column, "
        f"such as time,glucose_mgdl. It begins {first_line}. {NAME_THE_COLUMNS}"
    )


def read_workbook(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    found = []
    with worksheets(file) as sheets:
        for title, rows in sheets.items():
            if start := _find_start(file.name, rows, options):
                found.append(_read(f"{file.name}, sheet {title}", start, options))
    if not found:
        raise Unrecognised(
            f"{file.name}: no sheet has a header row that names a time and a glucose column. {NAME_THE_COLUMNS}"
        )
    return found


def _column_map(header: Header, options: ReadOptions) -> ColumnMap | None:
    if len(header) < 2 or any(map(is_stamp, header.cells)):
        return None
    known = next(filter(None, (module.column_map(header) for module in modules(TABLE_FORMATS))), None)
    named = find_named(header, options.columns)
    return with_named(known, header, named) if named else known


def _names(row: TableRow) -> TableRow:
    """Without the empty columns that spreadsheets add."""
    names = row[:MAX_COLUMNS]
    while names and not names[-1]:
        names.pop()
    return names


def _is_dated(row: TableRow, columns: ColumnMap) -> bool:
    return is_stamp(columns.stamp(row + [""] * (max(columns.time) + 1)))


def _find_start(name: str, rows: OpenRows, options: ReadOptions) -> _Start | None:
    """The last header before the first dated row, since a title can look like a header too."""
    start = None
    above: list[TableRow] = []
    with closing(rows()) as top:
        for line, row in islice(top, MAX_TITLE_ROWS):
            if row is None:
                continue
            if start and _is_dated(row, start.columns):
                return start._replace(has_data=True)
            header = Header(_names(row), above, name)
            if columns := _column_map(header, options):
                start = _Start(rows, line, len(row), header, columns, has_data=False)
            elif options.columns:  # a table without a header, whose columns the user has given by number
                nameless = Header([""] * min(len(row), MAX_COLUMNS), above, name)
                columns = _column_map(nameless, options)
                if columns and _is_dated(row, columns):
                    return _Start(rows, line - 1, len(row), nameless, columns, has_data=True)
            above = [*above, header.cells]
    return start


def _read(name: str, start: _Start, options: ReadOptions) -> ParsedFile:
    parsed = ParsedFile(name, start.columns.format, start.columns.unit)

    def begin_section(header: Header, columns: ColumnMap, width: int) -> TableSection:
        parsed.named_columns_found.update(find_named(header, options.columns))
        parsed.unit = parsed.unit or columns.unit
        parsed.duplicate_s = columns.duplicate_s
        parsed.cleaning = columns.cleaning
        return TableSection(parsed, header, columns, width)

    def all_stamps() -> Iterator[str]:
        for line, row in start.rows():
            if row and line > start.line and len(row) > max(section.columns.time):
                yield section.columns.stamp(row)

    section = begin_section(start.header, start.columns, start.width)
    sections = 1
    # A title such as `Date range: 01/03/2024 - 30/03/2024` can show whether the day comes first.
    title = [part for row in start.header.above for cell in row for part in re.split(r"^\D+:| - ", cell)]
    dates = Dates(name, all_stamps, options.date_order, start.columns.usual_order, title)
    for line, row in start.rows():
        if line <= start.line:
            continue
        if row is None:
            parsed.skip_damaged(line, "the row is cut off")
            continue
        row += [""] * (section.width - len(row))
        try:
            time = dates.read(section.columns.stamp(row))
        except DamagedRow as damage:
            header = Header(_names(row), start.header.above, start.header.file_name)
            if section.columns.is_metadata(row) or row[0].startswith("#"):
                parsed.skipped[OTHER] += 1
            elif parsed.skipped[DAMAGED] < MAX_TRIED_AS_HEADERS and (columns := _next_section(header, options)):
                if parsed.unit and columns.unit not in (None, parsed.unit):
                    raise InputError(f"{name}, line {line}: the unit changes here. Save two files.") from None
                sections += 1
                if sections > MAX_SECTIONS:
                    raise over_limit(f"{name}, line {line}", f"{MAX_SECTIONS:,} headers") from None
                section.finish()
                section = begin_section(header, columns, len(row))
            else:
                parsed.skip_damaged(line, damage)
        else:
            section.add_row(line, time, row)
    section.finish()
    parsed.date_order = dates.order
    parsed.resolve_unit(options.unit)
    return parsed


def _next_section(header: Header, options: ReadOptions) -> ColumnMap | None:
    """A header that names a time begins a section even if nothing in it is of use, so that its rows are not misread."""
    if any(map(number, header.cells)) or any(map(is_stamp, header.cells)):
        return None
    columns = _column_map(header, options)
    if columns and (columns.meanings or columns.guessed is None):
        return columns
    time = plain.time_columns(header)
    # A remark such as `Lunch time, pizza` must not cost the rows below it.
    is_header = len(header) > 1 and time and re.fullmatch(plain.ONLY_A_TIME, header.names[time[0]])
    return plain.map_with_time(header, time) if is_header else None
