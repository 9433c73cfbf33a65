"""Text or a worksheet into numbered rows of trimmed cells."""

import csv
import re
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.files.documents import Document
from firmware_bridge.files.layout import Row
from firmware_bridge.files.limits import MOST_ROWS, over_limit
from firmware_bridge.text import printable

SEPARATORS = ",;\t|"
MOST_LINES_IN_A_CELL = 50

Rows = Generator[tuple[int, Row | None], None, None]  # None for a row that is cut off


def text_rows(document: Document, separator: str) -> Rows:
    """A quote that never closes costs its own line, not the rest of the file."""
    with document.text() as text:
        ahead: deque[str] = deque()
        number, width = 0, 0
        while line := ahead.popleft() if ahead else text.readline():
            number += 1
            if '"' not in line:
                row: Row | None = [cell.strip() for cell in line.split(separator)]
                taken = 0
            else:
                row, taken = _quoted_row(line, ahead, text.readline, separator)
            if row and line[-1] != "\n" and row[-1] and len(row) < width:
                row = None  # the file ends in the middle of a cell, and 250 must not become 25
            if row is None or any(row):
                width = len(row or ())
                yield number, row
            number += taken


def _quoted_row(line: str, ahead: deque[str], read: Callable[[], str], separator: str) -> tuple[Row | None, int]:
    """The row that starts at `line`, and how many more lines it took from `ahead`."""

    def lines() -> Iterator[str]:
        yield line
        for index in range(MOST_LINES_IN_A_CELL):
            if index == len(ahead):
                ahead.append(read())
            yield ahead[index]

    whole = line.count('"') % 2 == 0
    reader = csv.reader([line] if whole else lines(), delimiter=separator, skipinitialspace=True, strict=not whole)
    try:
        row = [cell.strip() for cell in next(reader)]
    except csv.Error:
        return None, 0
    for _ in range(reader.line_num - 1):
        ahead.popleft()
    return row, reader.line_num - 1


@contextmanager
def worksheets(document: Document) -> Iterator[dict[str, Callable[[], Rows]]]:
    """Each sheet by name, with a way to read it from the top."""
    from openpyxl import load_workbook

    with document.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with _workbook_errors(document.name):
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        try:
            yield {
                printable(sheet.title): lambda sheet=sheet: _sheet_rows(document.name, sheet)  # type: ignore[misc]
                for sheet in book.worksheets
            }
        finally:
            book.close()


@contextmanager
def _workbook_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML libraries raise
        cause = re.split(r"[\n:]", printable(str(error.__cause__ or error)))[0][:100]
        raise InputError(f"{name}: the workbook is damaged ({cause}).") from None


def _sheet_rows(name: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # streamed workbooks state none, or wrong ones
    values: Iterable[tuple[object, ...]] = sheet.iter_rows(values_only=True)
    with _workbook_errors(name):
        for number, cells in enumerate(values, 1):
            if number > MOST_ROWS:
                raise over_limit(name, f"{MOST_ROWS:,} lines or records")
            if any(row := [_text(value) for value in cells]):
                yield number, row


def _text(value: object) -> str:
    half_second = timedelta(milliseconds=500)  # a spreadsheet keeps 10:05 as 10:04:59.999
    if isinstance(value, datetime):
        return (min(value, datetime(9999, 1, 1)) + half_second).isoformat(timespec="seconds")
    if isinstance(value, time):
        return _text(datetime.combine(date.min, value))[11:]
    return "" if value is None else str(value).strip()
