"""Any table whose header names a time and glucose or a treatment."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.errors import InputError
from firmware_bridge.files.cells import LONG_INSULIN, RAPID_INSULIN, with_unit, words
from firmware_bridge.files.column_map import ColumnMap, Header, RowReader, TableRow, cell, columns
from firmware_bridge.files.parsed_file import (
    FINGER_STICK,
    GLUCOSE,
    LONG_ACTING,
    NOT_GRAMS,
    SCAN,
    UNKNOWN_INSULIN,
    DatedCell,
    insulin_meaning,
)

# Patterns for `Header.find`, best first.
DATE = r"\b(date|datum|day|tag|fecha|data|dato|dia|jour|giorno|pvm|дата|日期)\b"
CLOCK = r"\b(time|clock|zeit|uhrzeit|heure|hora|ora|tijd|tid|klo|klokkeslæt|godzina|czas|время|时间)\b"
STAMP = r"time ?stamp|date ?time|stempel|stampel|(zeit|tids?)punkt|horodat|marca temporal|^(ts|dt|when|epoch)\b"
ANY_TIME = (r"(measured|recorded|created|taken)( at| on)?$", r"^glucose (display )?time$|dt ?tm$|^(t|start)$")
NOT_TIME = (
    r"zone|offset|birth|geburt|duration|elapsed|since|in range|of week|\btype\b|insulin|glu[ck]"
    r"|upload|export|updated|modified|sync"
)
SENSOR = r"\bsensor|capteur|\b(cgm|sgv|egv|sg|historic|interstitial)\b"
GLUCOSE_WORD = r"glu[ck]|gl[iy][ck]emi|глюкоз|血糖"
BARE_VALUE = r"^(value|reading|level|result|wert|messwert|valeur|valor|valore|waarde)s?$"
GLUCOSE_NAMES = (
    rf"(?=.*({SENSOR})).*({GLUCOSE_WORD}|\b(mg|mmol|reading|value))|^(cgm|sgv|egv|sg)$",
    rf"^(?!.*blood).*({GLUCOSE_WORD})",  # beside it, blood glucose is a meter's
    rf"{GLUCOSE_WORD}|sugar|zucker|suiker|socker|sukker|\b(bgl?|bz|gl)\b|^bg ?value",
    r"mg ?dl|mmol",
    BARE_VALUE,
)
NOT_GLUCOSE = (
    r"\b(rate|roc|trend|delta|change|direction|units?$|type|(?<!real )time|date|source|status|flag|input|note)s?\b"
    r"|(?<!\d )\b(min|max)\b|\bg l\b|keton|target|alert|alarm|threshold|limit|predict|forecast"
)
METER = r"finger|(?<!para)meter|strip|stick|capill?a|[ck]alib(?!rated)|manual|\b(smbg|mbg|bgm|cal)\b"
SCANNED = r"\bscan"
NOT_AMOUNT = r"total|gesamt|ratio|type|\btime|board|\b[ic]ob\b|duration"
BASAL_RATE = r"basal.*( h(r|our)?$|rate)"
SERVINGS = r"serving|portion|exchange|\b[bk]e$"


def column_map(header: Header) -> ColumnMap | None:
    time = _time_columns(header)
    glucose = header.find(*GLUCOSE_NAMES, but=f"{NOT_GLUCOSE}|{METER}|{SCANNED}")
    carbs = r"carb|^(cho|kh)\b|kohlenhydrat|glucides|koolhydra"
    meanings = {
        header.find(r"insulin", but=NOT_AMOUNT): UNKNOWN_INSULIN,
        header.find(LONG_INSULIN, but=f"{NOT_AMOUNT}|{BASAL_RATE}"): LONG_ACTING,
        header.find(rf"({METER}).*(glu|mg|mmol|\bbg)|^finger"): FINGER_STICK,
        header.find(rf"{SCANNED}.*(glu|mg|mmol)"): SCAN,
        header.find(carbs, but=NOT_AMOUNT): NOT_GRAMS,
        header.find(carbs, but=f"{NOT_AMOUNT}|{SERVINGS}"): "carbs",
        header.find(
            "bolus", rf"(?=.*(acting|insulin)).*({RAPID_INSULIN})", but=f"{NOT_AMOUNT}|{LONG_INSULIN}"
        ): "bolus",
        header.find(BASAL_RATE, but=NOT_AMOUNT): "basal",
        header.find(r"^(steps?|step count|schritte)\b"): "steps",
        glucose: GLUCOSE,
    }
    if not time or meanings.keys() <= {None, *time}:
        return None
    entries = columns({column: meaning for column, meaning in meanings.items() if column not in time})
    entries = _as_each_row_says(entries, header, glucose)
    if (person := header.find(r"^(subject|patient|participant|person|user|pt) ?(id)?$")) is not None:
        entries = _only_one_person(entries, person, header.file_name)
    utc = any(re.search(r"\b(utc|gmt)\b(?!\s*[-+])", header.cells[c].lower().replace("_", " ")) for c in time)
    return ColumnMap("plain table", time, entries, header.unit(glucose), utc=utc, twin_s=0)


def _time_columns(header: Header) -> tuple[int, ...]:
    whole = header.find(STAMP, f"{DATE}.*{CLOCK}", but=NOT_TIME)
    date = header.find(DATE.replace("|day|tag", ""), DATE, but=NOT_TIME)
    clock = header.find(CLOCK, but=NOT_TIME)
    if date is None and clock is None:
        clock = header.find(*ANY_TIME)
    found = [column for column in ([date, clock] if whole is None else [whole]) if column is not None]
    half_day = header.find("^am ?pm$")
    return (*found, half_day) if found and half_day is not None else tuple(found)


def _as_each_row_says(entries: RowReader, header: Header, glucose: int | None) -> RowReader:
    """Other columns may say where a row's value came from, in which unit it is, or which insulin was taken."""
    kind = header.find(r"^((event|record|reading|measurement|data) )?(type|kind)$|^(category|parameter)$")
    source, event, unit, insulin = map(
        header.find, (r"^((data|reading) )?source$", "^event$", r"^(glucose )?units?$", r"^insulin (type|kind|name)$")
    )
    if {kind, source, event, unit, insulin} == {None}:
        return entries
    may_be_anything = glucose is not None and re.search(BARE_VALUE, header.names[glucose])

    def glucose_meaning(row: TableRow) -> str:
        what = words(cell(row, kind))
        origin = f"{what} {words(cell(row, source))} {words(cell(row, event))}"
        if re.search(METER, origin):
            return FINGER_STICK
        if re.search(SCANNED, origin):
            return SCAN
        is_named = not what or re.search(rf"{SENSOR}|{GLUCOSE_WORD}|\bc?bg\b|auto|reading", what)
        if re.search("alert|alarm|keton|carb|insulin|bolus|basal", what) or (may_be_anything and not is_named):
            return "other value"
        return GLUCOSE

    def row_entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for time, meaning, text in entries(at, row):
            if meaning == GLUCOSE:
                yield time, glucose_meaning(row), with_unit(text, cell(row, unit))
            elif meaning in ("bolus", UNKNOWN_INSULIN):
                named = insulin_meaning(cell(row, insulin))
                yield time, meaning if named == UNKNOWN_INSULIN else named, text
            else:
                yield time, meaning, text

    return row_entries


def _only_one_person(entries: RowReader, person: int, name: str) -> RowReader:
    people: set[str] = set()

    def own_entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        people.update(filter(None, [row[person]]))
        if len(people) > 1:
            raise InputError(f"{name}: column {person + 1} names several people. Save a file for each.")
        yield from entries(at, row)

    return own_entries
