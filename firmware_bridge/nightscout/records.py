"""Nightscout's entries and treatments into events. Uploads are not validated, so no field is trusted."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any

from firmware_bridge.dexcom_codes import FIRST_LOW, from_code
from firmware_bridge.events import (
    DUPLICATE_S,
    LIMIT_MGDL,
    Calibration,
    Event,
    Limit,
    Reading,
    SensorChange,
    SensorError,
    Treatment,
    TreatmentKind,
    in_order,
)
from firmware_bridge.insulins import LONG_ACTING_NAMES

Record = Mapping[str, Any]

YEARS_S = (946_684_800, 4_102_444_800)  # 2000 to 2100
MOST_MGDL = 1000
MOST_MMOL = 33.4  # where meters stop
MOST: dict[TreatmentKind, float] = {"carbs": 1000, "bolus": 200, "basal": 50}
XDRIP_FAULT, XDRIP_FAULT_FROM_MGDL = 38, 70
CONTEXT_S = 30 * 60  # how far back a reading can change the meaning of the next
LIMIT_WORDS: dict[str, Limit] = {"low": "low", "lo": "low", "high": "high", "hi": "high"}
SENSOR_CHANGES = ("Sensor Start", "Sensor Change")
LONG_ACTING = re.compile(f"long[- _]?acting|{LONG_ACTING_NAMES}", re.IGNORECASE)

# Why a record was skipped.
DAMAGED = "no usable time or value"
MMOL = "sgv in mmol/L, where mg/dL belongs"
TWIN = "repeated reading"
MERGED = "one treatment recorded twice"
NOT_BOLUS = "long-acting insulin or priming"
DELETED = "deleted record"
OTHER = "no reading or treatment"


@dataclass(slots=True)
class Parsed:
    events: list[Event] = field(default_factory=list)  # in order
    skipped: list[tuple[int, str]] = field(default_factory=list)  # a record's position from 0, and the reason


def parse_records(records: Iterable[object], zone: tzinfo | None = UTC) -> Parsed:
    """Entries, treatments or both, in any order. Times are whole seconds in `zone`; None is this machine's."""
    parsed = Parsed()
    dated: list[tuple[float, int, Record]] = []
    for position, record in enumerate(records):
        if not isinstance(record, Mapping) or (instant := instant_of(record)) is None:
            parsed.skipped.append((position, DAMAGED))
        elif record.get("isValid") is False:
            parsed.skipped.append((position, DELETED))
        else:
            dated.append((instant, position, record))
    series, treatments = _Series(), _Treatments()
    for instant, position, record in sorted(dated, key=lambda row: row[:2]):
        time = datetime.fromtimestamp(int(instant), UTC).astimezone(zone)
        if record.get("type") == "mbg" or (record.get("mbg") and not record.get("sgv")):
            results = [_finger_stick(record, time)]
        elif record.get("type") == "sgv" or ("sgv" in record and not record.get("type")):
            results = [series.take(record, instant, time)]
        else:
            results = treatments.take(record, time)
        for result in results:
            if isinstance(result, str):
                parsed.skipped.append((position, result))
            else:
                parsed.events.append(result)
    parsed.events.sort(key=in_order)
    parsed.skipped.sort()
    return parsed


def instant_of(record: Record) -> float | None:
    """Unix time. xDrip+ writes `created_at` as a number, and `dateString` can be free text, so it comes last."""
    for key in ("date", "created_at", "timestamp", "dateString"):
        if (instant := to_instant(record.get(key))) is not None:
            return instant
    return None


def to_instant(value: object) -> float | None:
    """Epoch milliseconds or ISO 8601 text."""
    if (milliseconds := _number(value)) is not None:
        instant = milliseconds / 1000
    elif isinstance(value, str):
        try:
            time = datetime.fromisoformat(value)
            instant = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            return None
    else:
        return None
    return instant if YEARS_S[0] <= instant < YEARS_S[1] else None


def _number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _finger_stick(record: Record, time: datetime) -> Event | str:
    value = _number(record.get("mbg"))
    if value is None or not FIRST_LOW <= value <= MOST_MGDL:
        return DAMAGED
    return Calibration(time, value, id=f"nightscout:mbg:{time.timestamp():.0f}")


class _Series:
    """Sensor entries, oldest first. What a small `sgv` means depends on those before it."""

    def __init__(self) -> None:
        self._reading_at = self._fault_at = self._well_above_low_at = -math.inf
        self._in_mmol: dict[str, bool] = {}  # by uploader

    def take(self, record: Record, instant: float, time: datetime) -> Event | str:
        event = self._meaning(record, instant, time)
        if isinstance(event, str):
            return event
        if instant - self._reading_at <= DUPLICATE_S:
            return TWIN
        if isinstance(event, Reading):
            self._reading_at = instant
            self._well_above_low_at = instant if event.glucose_mgdl >= XDRIP_FAULT_FROM_MGDL else -math.inf
        elif instant - self._fault_at <= DUPLICATE_S:
            return TWIN
        else:
            self._fault_at = instant
        return event

    def _meaning(self, record: Record, instant: float, time: datetime) -> Reading | SensorError | str:
        name = f"nightscout:sgv:{int(instant)}"
        value = _number(record.get("sgv"))
        if value is None:
            limit = LIMIT_WORDS.get(str(record.get("sgv")).strip().lower())
            return Reading(time, LIMIT_MGDL[limit], limit, id=name) if limit else DAMAGED
        if not 0 <= value <= MOST_MGDL:
            return DAMAGED
        if self._is_mmol(value, str(record.get("device"))):
            return MMOL
        if value == XDRIP_FAULT and instant - self._well_above_low_at <= CONTEXT_S:
            self._well_above_low_at = instant  # a run of them is one fault
            return SensorError(time, "xDrip+ has no value", id=name)
        return from_code(time, value, name)

    def _is_mmol(self, value: float, uploader: str) -> bool:
        """Only a fraction gives mmol/L away. After it, 10 is no fault code and 22 is no LOW."""
        if value > MOST_MMOL:
            self._in_mmol[uploader] = False
        elif not value.is_integer() and (value < FIRST_LOW or uploader not in self._in_mmol):
            self._in_mmol[uploader] = True
        return self._in_mmol.get(uploader, False)


class _Treatments:
    """A treatment's id is its kind, second and amount, so that its copies merge and an edit is a new treatment."""

    def __init__(self) -> None:
        self._given: set[str] = set()
        self._records: set[tuple[str, str]] = set()
        self._helpings: Counter[tuple[str, str, str]] = Counter()

    def take(self, record: Record, time: datetime) -> list[Event | str]:
        results: list[Event | str] = []
        if record.get("eventType") in SENSOR_CHANGES:
            results.append(SensorChange(time, id=f"nightscout:sensor:{time.timestamp():.0f}"))
        for kind, value in _amounts(record).items():
            amount = _number(value)
            if value in (None, "") or (amount == 0 and kind != "basal"):
                continue
            if amount is None or not 0 <= amount <= MOST[kind]:
                results.append(DAMAGED)
            elif kind == "bolus" and _is_no_bolus(record):
                results.append(NOT_BOLUS)
            else:
                results.append(self._once(record, time, kind, amount))
        return results or [OTHER]

    def _once(self, record: Record, time: datetime, kind: TreatmentKind, amount: float) -> Event | str:
        name = f"nightscout:{kind}:{time.timestamp():.0f}:{amount:g}"
        if kind == "carbs":  # two like records from one app are two helpings: only their own ids keep both on a server
            own_id = str(record.get("syncIdentifier") or record.get("identifier") or record.get("_id"))
            if (name, own_id) in self._records:
                return MERGED
            self._records.add((name, own_id))
            alike = name, str(record.get("eventType")), str(record.get("enteredBy"))
            self._helpings[alike] += 1
            name += f":{self._helpings[alike]}"
        if name in self._given:
            return MERGED
        self._given.add(name)
        return Treatment(time, kind, amount, id=name)


def _amounts(record: Record) -> dict[TreatmentKind, object]:
    if record.get("eventType") != "Temp Basal":
        return {"carbs": record.get("carbs"), "bolus": record.get("insulin")}
    rate = None if record.get("temp") == "percent" else record.get("rate")
    return {"basal": rate if record.get("absolute") is None else record["absolute"]}


def _is_no_bolus(record: Record) -> bool:
    return bool(
        record.get("isBasalInsulin") is True
        or record.get("type") == "PRIMING"
        or LONG_ACTING.match(str(record.get("notes")).strip())
        or any(LONG_ACTING.search(str(record.get(key))) for key in ("eventType", "insulinType", "insulinInjections"))
    )
