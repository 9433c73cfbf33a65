"""Any table whose header names a time and glucose or a treatment."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.errors import InputError
from firmware_bridge.events import MAX_AMOUNT
from firmware_bridge.files.cells import with_unit, words
from firmware_bridge.files.column_map import ColumnMap, Header, RowReader, TableRow, cell, read_by_column
from firmware_bridge.files.meanings import (
    BASAL_DOSE,
    FINGER_STICK,
    GLUCOSE,
    LONG_ACTING,
    SCAN,
    UNKNOWN_INSULIN,
    DatedCell,
    insulin_meaning,
)
from firmware_bridge.files.treatment_names import is_bolus, looks_like_treatment, treatment_columns
from firmware_bridge.insulins import LONG_ACTING_NAMES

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
NOT_TIME = (
    r"zone|offset|birth|geburt|duration|elapsed|since|in range|of week|\btype\b|insulin|glu[ck]"
    r"|upload|export|updated|modified|sync"
)
SENSOR = r"\bsensor|capteur|\b(cgm|sgv|egv|sg|historic|interstitial)\b"
GLUCOSE_WORD = r"glu[ck]|gl[iy][ck]emi|глюкоз|血糖"
BARE_VALUE = r"^(value|reading|level|result|measurement|wert|messwert|valeur|valor|valore|waarde)s?$"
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
METER = r"finger|(?<!para)meter|strip|stick|capill?a|[ck]alib(?!rated)|manual|\b(smbg|mbg|bgm|cal)\b"
SCANNED = r"\bscan"
ROW_TYPE = r"^((event|entry|record|reading|measurement|treatment|data) ?)?(type|kind)$|^(category|parameter)$"
BOLUS_STYLE = r"\b(wizard|auto|automatic|extended|quick|micro)\b"  # as in a row of the type `Bolus Wizard`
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


def as_each_row_says(read_row: RowReader, header: Header, glucose: int | None) -> RowReader:
    """Other columns may say where a row's value came from, in which unit it is, or which insulin was taken."""
    row_type = header.find(ROW_TYPE)
    source = header.find(r"^((data|reading) )?source$")
    event = header.find("^event$")
    unit = header.find(r"^(glucose )?units?$")
    insulin = header.find(r"^insulin (type|kind|name)$")
    note = header.find(r"^(note|comment|remark)s?$")
    if {row_type, source, event, unit, insulin, note} == {None}:
        return read_row
    may_be_anything = glucose is not None and re.search(BARE_VALUE, header.names[glucose])

    def glucose_meaning(row: TableRow) -> str:
        what = words(cell(row, row_type))
        origin = f"{what} {words(cell(row, source))} {words(cell(row, event))}"
        if re.search(METER, origin):
            return FINGER_STICK
        if re.search(SCANNED, origin):
            return SCAN
        if re.search("carb|insulin|bolus|basal", what):
            return "value in a treatment's row"
        is_named = not what or re.search(rf"{SENSOR}|{GLUCOSE_WORD}|\bc?bg\b|auto|reading", what)
        if re.search("alert|alarm|keton", what) or (may_be_anything and not is_named):
            return "other value"
        return GLUCOSE

    def dose_meaning(row: TableRow, of_column: str) -> str:
        what = words(cell(row, row_type) or cell(row, event))
        named = insulin_meaning(cell(row, insulin))
        if named == LONG_ACTING or re.match(LONG_ACTING_NAMES, words(cell(row, note))):
            return LONG_ACTING
        if insulin_meaning(what) == LONG_ACTING:
            return BASAL_DOSE
        if re.search(r"\bprim(e|ing)\b", what):
            return "priming"
        return "bolus" if of_column == "bolus" or is_bolus(re.sub(BOLUS_STYLE, "", what)) else named

    def read_described_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for time, meaning, text in read_row(at, row):
            if meaning == GLUCOSE:
                yield time, glucose_meaning(row), with_unit(text, cell(row, unit))
            elif meaning in ("bolus", UNKNOWN_INSULIN):
                yield time, dose_meaning(row, meaning), text
            else:
                yield time, meaning, text

    return read_described_row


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
