"""Any table whose header names a time and glucose or a treatment."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.errors import InputError
from firmware_bridge.events import MAX_AMOUNT
from firmware_bridge.files.column_map import ColumnMap, Header, RowReader, TableRow, read_by_column
from firmware_bridge.files.meanings import (
    FINGER_STICK,
    GLUCOSE,
    SCAN,
    DatedCell,
)
from firmware_bridge.files.row_labels import BARE_VALUE, GLUCOSE_WORD, METER, SCANNED, SENSOR, as_each_row_says
from firmware_bridge.files.treatment_names import looks_like_treatment, treatment_columns

# Patterns for `Header.find`, best first.
DATE = r"\b(date|datum|fecha|data|dato|dia|jour|giorno|pvm|дата|日期)\b"
DATE_OR_DAY = rf"(?:{DATE}|\b(day|tag)\b)"
CLOCK = r"\b(time|clock|zeit|uhrzeit|heure|hora|ora|tijd|tid|klo|klokkeslæt|godzina|czas|время|时间)\b"
STAMP = r"time ?stamp|date ?time|stempel|stampel|(zeit|tids?)punkt|horodat|marca temporal|^(ts|dt|when|epoch)\b"
ANY_TIME = (
    r"(measured|recorded|created|taken)( at| on)?$",
    r"^glucose (display )?time$|dt ?tm$|^(t|start)$",
    r"^(date|time|timestamp) (and time )?of\b(?! (week|birth))|^glucose (reading |measurement )?(date|time)",
)
ONLY_A_TIME = rf"((event|start|local|device|display|completion) ?)?(({DATE}|{CLOCK}|timestamp|datetime) ?){{1,2}}(utc)?"
NOT_TIME = (
    r"zone|offset|birth|geburt|duration|elapsed|since|in range|of week|\btype\b|insulin|glu[ck]"
    r"|upload|export|updated|modified|sync"
)
GLUCOSE_NAMES = (
    rf"(?=.*({SENSOR})).*({GLUCOSE_WORD}|\b(mg|mmol|reading|value))|^(cgm|sgv|egv|sg)$",
    rf"^(?!.*blood).*({GLUCOSE_WORD})",  # beside it, blood glucose is a meter's
    rf"{GLUCOSE_WORD}|sugar|zucker|suiker|socker|sukker|\b(bgl?|bz|gl)\b|^bg ?value",
    r"mg ?dl|mmol",
    BARE_VALUE,
)
NOT_GLUCOSE = (
    r"\b(rate|roc|trend|delta|change|direction|units?$|type|(?<!real )time|date|source|status|flag|input|note)s?\b"
    r"|(?<!\d )\b(min|max)\b|\bg l\b|keton|a1c|target|alert|alarm|threshold|limit|predict|forecast"
)
PERSON = r"^(subject|patient|participant|person|user|pt) ?(id)?$"


def column_map(header: Header) -> ColumnMap | None:
    time = time_columns(header)
    if not time:
        return None
    found = map_with_time(header, time)
    others = (name for column, name in enumerate(header.names) if column not in time)
    return found if found.meanings or any(map(looks_like_treatment, others)) else None


def map_with_time(header: Header, time: tuple[int, ...]) -> ColumnMap:
    """Whatever the other columns' names say, which may be nothing."""
    glucose = header.find(*GLUCOSE_NAMES, but=f"{NOT_GLUCOSE}|{METER}|{SCANNED}")
    found = {
        header.find(rf"({METER}).*(glu|mg|mmol|\bbg)|^finger"): FINGER_STICK,
        header.find(rf"{SCANNED}.*(glu|mg|mmol)"): SCAN,
        **treatment_columns(header),
        glucose: GLUCOSE,
    }
    meanings = {column: meaning for column, meaning in found.items() if column not in (None, *time)}
    read_row = as_each_row_says(read_by_column(meanings), header, glucose)
    person = header.find(PERSON)
    if person is not None:
        read_row = _only_one_person(read_row, person, header.file_name)
    return ColumnMap(
        "plain table",
        time,
        meanings,
        read_row,
        header.unit(glucose),
        utc=any(_names_utc(header.cells[column]) for column in time),
        guessed=frozenset(MAX_AMOUNT),
        duplicate_s=0,
    )


def time_columns(header: Header) -> tuple[int, ...]:
    whole = header.find(STAMP, f"{DATE_OR_DAY}.*{CLOCK}", but=NOT_TIME)
    date = header.find(DATE, DATE_OR_DAY, but=NOT_TIME)
    clock = header.find(CLOCK, but=NOT_TIME)
    if date is None and clock is None:
        clock = header.find(*ANY_TIME)
    candidates = [date, clock] if whole is None else [whole]
    found = tuple(column for column in candidates if column is not None)
    half_day = header.find("^am ?pm$")
    return (*found, half_day) if found and half_day is not None else found


def _names_utc(name: str) -> bool:
    """`Time (UTC)` does, and `Time (UTC+2)` does not."""
    return re.search(r"\b(utc|gmt)\b(?!\s*[-+])", name.lower().replace("_", " ")) is not None


def _only_one_person(read_row: RowReader, person: int, name: str) -> RowReader:
    people: set[str] = set()

    def read_own_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        if row[person]:
            people.add(row[person])
        if len(people) > 1:
            raise InputError(f"{name}: column {person + 1} names several people. Save a file for each.")
        yield from read_row(at, row)

    return read_own_row
