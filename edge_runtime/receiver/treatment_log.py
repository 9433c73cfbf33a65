"""Carbs and insulin that the wearer logs here, as treatments. No I/O."""

import os
from datetime import datetime, timedelta

from firmware_bridge.errors import InputError
from firmware_bridge.events import Treatment, TreatmentKind

LOGGABLE: dict[TreatmentKind, tuple[str, float]] = {"carbs": ("g of carbs", 300), "bolus": ("units of insulin", 60)}
OLDEST_MIN = 720
_ID = "logged:"  # then the entry's number, which its time does not give: one can be logged for an hour ago


def is_logged(treatment: Treatment) -> bool:
    """As against those from a source, which cannot be undone here."""
    return treatment.id.startswith(_ID)


def new_entry(
    known: list[Treatment], now: datetime, carbs_g: float | None, bolus_u: float | None, minutes_ago: float
) -> list[Treatment]:
    amounts = {kind: amount for kind, amount in zip(LOGGABLE, (carbs_g, bolus_u), strict=True) if amount}
    if not amounts:
        raise InputError("there is nothing to log. Give carbs, insulin or both.")
    for kind, amount in amounts.items():
        words, most = LOGGABLE[kind]
        if not 0 < amount <= most:
            raise InputError(f"cannot log {amount:g} {words}. Give more than 0, and at most {most}.")
    if not 0 <= minutes_ago <= OLDEST_MIN:
        raise InputError(f"the time must be from 0 to {OLDEST_MIN} minutes ago.")
    at = (now - timedelta(minutes=minutes_ago)).replace(microsecond=0)
    id = f"{_ID}{1 + max(map(_number, filter(is_logged, known)), default=0)}:{os.urandom(6).hex()}"
    return [Treatment(at, kind, float(amount), id=id) for kind, amount in amounts.items()]


def entry_to_undo(known: list[Treatment], id: str | None) -> list[Treatment]:
    """Without an id, the last one made."""
    logged = list(filter(is_logged, known))
    if id is None and logged:
        id = max(logged, key=_number).id
    if not (entry := [treatment for treatment in logged if treatment.id == id]):
        raise InputError("there is nothing to undo: only what was logged here in the last day can be.")
    return entry


def describe(entry: list[Treatment]) -> str:
    amounts = " and ".join(f"{treatment.amount:g} {LOGGABLE[treatment.kind][0]}" for treatment in entry)
    return f"{amounts} at {entry[0].time:%H:%M}"


def _number(logged: Treatment) -> int:
    number = logged.id.split(":")[1]
    return int(number) if number.isdecimal() else 0
