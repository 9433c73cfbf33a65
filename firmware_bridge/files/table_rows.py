"""Text or a worksheet into numbered rows of trimmed cells."""

import csv
import re
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.files.column_map import TableRow
from firmware_bridge.files.containers import InputFile
from firmware_bridge.files.size_limits import MAX_ROWS, over_limit
from firmware_bridge.text import printable

SEPARATORS = ",;\t|"
MAX_LINES_IN_A_CELL = 50
MAX_CAUSE_LENGTH = 100

NumberedRows = Generator[tuple[int, TableRow | None], None, None]  # None for a row that is cut off


def text_rows(file: InputFile, separator: str) -> NumberedRows:
    """A quote that never closes costs its own line, not the rest of the file."""
    with file.text() as text:
        ahead: deque[str] = deque()  # lines read in search of a closing quote, and not yet used
        number = 0
        width = 0
        while line := ahead.popleft() if ahead else text.readline():
            number += 1
            if '"' not in line:
                row: TableRow | None = [cell.strip() for cell in line.split(separator)]
                taken = 0
            else:
                row, taken = _quoted_row(line, ahead, text.readline, separator)
            if row and line[-1] != "\n" and row[-1] and len(row) < width:
                row = None  # the file ends in the middle of a cell, and 250 must not become 25
            if row is None or any(row):
                width = len(row or ())
                yield number, row
            number += taken


def _quoted_row(line: str, ahead: deque[str], read: Callable[[], str], separator: str) -> tuple[TableRow | None, int]:
    """The row that starts at `line`, and how many more lines it took from `ahead`."""

    def lines() -> Iterator[str]:
        yield line
        for index in range(MAX_LINES_IN_A_CELL):
            if index == len(ahead):
                ahead.append(read())
            yield ahead[index]

    is_whole = line.count('"') % 2 == 0
    reader = csv.reader(
        [line] if is_whole else lines(), delimiter=separator, skipinitialspace=True, strict=not is_whole
    )
    try:
        row = [cell.strip() for cell in next(reader)]
    except csv.Error:
        return None, 0
    for _ in range(reader.line_num - 1):
        ahead.popleft()
    return row, reader.line_num - 1


@contextmanager
def worksheets(file: InputFile) -> Iterator[dict[str, Callable[[], NumberedRows]]]:
    """Each sheet by name, with a way to read it from the top."""
    from openpyxl import load_workbook

    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with _workbook_errors(file.name):
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        try:
            yield {printable(sheet.title): partial(_sheet_rows, file.name, sheet) for sheet in book.worksheets}
        finally:
            book.close()


@contextmanager
def _workbook_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML libraries raise
        cause = re.split(r"[\n:]", printable(str(error.__cause__ or error)))[0][:MAX_CAUSE_LENGTH]
        raise InputError(f"{name}: the workbook is damaged ({cause}).") from None


def _sheet_rows(name: str, sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # streamed workbooks state none, or wrong ones
    values: Iterable[tuple[object, ...]] = sheet.iter_rows(values_only=True)
    with _workbook_errors(name):
        for number, cells in enumerate(values, 1):
            if number > MAX_ROWS:
                raise over_limit(name, f"{MAX_ROWS:,} lines or records")
            row = [_text(value) for value in cells]
            if any(row):
                yield number, row


def _text(value: object) -> str:
    half_second = timedelta(milliseconds=500)  # a spreadsheet keeps 10:05 as 10:04:59.999
    if isinstance(value, datetime):
        return (min(value, datetime(9999, 1, 1)) + half_second).isoformat(timespec="seconds")
    if isinstance(value, time):
        return _text(datetime.combine(date.min, value)).partition("T")[2]
    return "" if value is None else str(value).strip()
