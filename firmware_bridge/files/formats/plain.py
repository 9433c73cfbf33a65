"""Any table whose header names a time and glucose or a treatment."""

import re
from collections.abc import Iterable
from datetime import datetime

from firmware_bridge.errors import InputError
from firmware_bridge.files.cells import words
from firmware_bridge.files.layout import Entries, Header, Layout, Row, columns
from firmware_bridge.files.ledger import FINGER_STICK, GLUCOSE, LONG_ACTING, NOT_GRAMS, SCAN, UNKNOWN_INSULIN, Entry

# Patterns for `Header.find`, best first.
DATE = r"\b(date|datum|day|tag|fecha|data|dato|dia|jour|giorno|pvm)\b"
CLOCK = r"\b(time|clock|zeit|uhrzeit|heure|hora|ora|tijd|tid|klo|godzina|czas)\b"
STAMP = (
    r"time ?stamp|date ?time|zeitstempel|zeitpunkt|horodat|tijdstempel|tidsstampel|marca temporal|^(ts|dt|when|epoch)\b"
)
NOT_TIME = r"zone|offset|birth|geburt|duration|elapsed|since|in range|of week|\btype\b|insulin|glu[ck]"
GLUCOSE_NAMES = (
    r"\b(sensor|cgm|sgv|egv|historic)\b.*\b(glu[ck]|mg|mmol|reading|value)|^(cgm|sgv|egv|sg)( value| reading)?$",
    r"glu[ck]o|gl[iy][ck]emi|sugar|zucker|suiker|socker|sukker|\b(bgl?|bz|gl)\b|^bg ?value",
    r"mg ?dl|mmol",
    r"^(value|reading|level|result|wert|messwert|valeur|valor|valore|waarde)s?$",
)
NOT_GLUCOSE = (
    r"\b(rate|roc|trend|delta|change|direction|units?$|type|time|date|source|status|flag|input|note)s?\b"
    r"|(?<!\d )\b(min|max)\b|\bg l\b|keton|target|alert|alarm|threshold|limit|predict|forecast"
)
METER, SCANNED = r"finger|meter|strip|calib|manual|\b(smbg|mbg|bgm)\b", r"\bscan"
NOT_AMOUNT = r"total|gesamt|ratio|type|\btime|board|\b[ic]ob\b|duration"
LONG = r"long|basal(?!.* h(r|our)?$)(?!.*rate)"
SERVINGS = r"serving|portion|exchange|\b[bk]e$"


def layout(header: Header) -> Layout | None:
    time = _time_columns(header)
    glucose = header.find(*GLUCOSE_NAMES, but=f"{NOT_GLUCOSE}|{METER}|{SCANNED}")
    carbs = r"carb|^(cho|kh)\b|kohlenhydrat|glucides|koolhydra"
    meanings = {
        header.find(r"insulin", but=NOT_AMOUNT): UNKNOWN_INSULIN,
        header.find(rf"insulin.*({LONG})|({LONG}).*insulin|long acting", but=NOT_AMOUNT): LONG_ACTING,
        header.find(rf"({METER}).*(glu|mg|mmol|\bbg)|^finger"): FINGER_STICK,
        header.find(rf"{SCANNED}.*(glu|mg|mmol)"): SCAN,
        header.find(carbs, but=NOT_AMOUNT): NOT_GRAMS,
        header.find(carbs, but=f"{NOT_AMOUNT}|{SERVINGS}"): "carbs",
        header.find(r"bolus", r"(rapid|fast|short) (acting|insulin)", but=f"{NOT_AMOUNT}|basal"): "bolus",
        header.find(r"basal.*( h(r|our)?$|rate)", but=NOT_AMOUNT): "basal",
        header.find(r"^(steps?|step count|schritte)\b"): "steps",
        glucose: GLUCOSE,
    }
    if not time or meanings.keys() <= {None, *time}:
        return None
    entries = columns({column: meaning for column, meaning in meanings.items() if column not in time})
    if (kind := header.find(r"^((event|record|reading|measurement) )?(type|kind|source)$")) is not None:
        entries = _only_sensor_rows(entries, kind)
    if (person := header.find(r"^(subject|patient|participant|person|user|pt) ?(id)?$")) is not None:
        entries = _only_one_person(entries, person, header.file_name)
    utc = any(re.search(r"\b(utc|gmt)\b(?!\s*[-+])", header.cells[c].lower().replace("_", " ")) for c in time)
    return Layout("plain table", time, entries, header.unit(glucose), utc=utc, twin_s=0)


def _time_columns(header: Header) -> tuple[int, ...]:
    whole = header.find(STAMP, f"{DATE}.*{CLOCK}", but=NOT_TIME)
    date = header.find(DATE.replace("|day|tag", ""), DATE, but=NOT_TIME)
    clock = header.find(CLOCK, but=NOT_TIME)
    if date is None and clock is None:
        clock = header.find(r"(measured|recorded|created|taken) (at|on)$")
    found = [whole] if whole is not None else [date, clock]
    return tuple(column for column in found if column is not None)


def _only_sensor_rows(entries: Entries, kind: int) -> Entries:
    """Some tables have one column for all glucose, and another that says where each value came from."""

    def sensor_entries(at: datetime, row: Row) -> Iterable[Entry]:
        source = words(row[kind])
        reasons = {METER: FINGER_STICK, SCANNED: SCAN, "alert|alarm|keton|carb|insulin|bolus|basal": "other value"}
        glucose = next((reason for pattern, reason in reasons.items() if re.search(pattern, source)), GLUCOSE)
        return [(time, glucose if meaning == GLUCOSE else meaning, text) for time, meaning, text in entries(at, row)]

    return sensor_entries


def _only_one_person(entries: Entries, person: int, name: str) -> Entries:
    people: set[str] = set()

    def own_entries(at: datetime, row: Row) -> Iterable[Entry]:
        people.update(filter(None, [row[person]]))
        if len(people) > 1:
            raise InputError(f"{name}: column {person + 1} names several people. Save a file for each.")
        return entries(at, row)

    return own_entries
