"""Nightscout's entries and treatments, saved from its API. They mean what they mean on a live link."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.events import Calibration, Reading, SensorError
from firmware_bridge.files.ledger import CALIBRATION, ERROR_CODE, Ledger
from firmware_bridge.nightscout.record_parser import DAMAGED, MMOL, instant_of, parse_records
from firmware_bridge.recording import ReadOptions

ENTRY_KEYS = ("type", "sgv", "device", "isValid")


def knows(record: Mapping[str, Any]) -> bool:
    return not record.keys().isdisjoint(("sgv", "mbg", "eventType", "created_at")) or record.get("type") == "cal"


def read(name: str, records: Iterable[tuple[int, Any]], options: ReadOptions) -> Ledger:
    ledger, lines, kept = Ledger(name, "Nightscout"), [], []
    for line, record in records:
        if isinstance(record, dict):
            lines.append(line)
            kept.append(_slim(record))
        else:
            ledger.damaged(line, "not a whole record")
    parsed = parse_records(kept)
    for position, reason in parsed.skipped:
        if reason in (DAMAGED, MMOL):
            ledger.damaged(lines[position], f"{reason} in record {position + 1}")
        else:
            ledger.skipped[reason] += 1
    for event in parsed.events:
        if isinstance(event, Reading):
            ledger.readings.append(event)
            ledger.unit = "mgdl"
        elif isinstance(event, SensorError):
            ledger.skipped[ERROR_CODE] += 1
        else:
            ledger.skipped[CALIBRATION] += isinstance(event, Calibration)
            ledger.others.append((0, event))
    if not ledger.readings and any(reason == MMOL for _, reason in parsed.skipped):
        raise InputError(
            f"{name}: its sgv values look like mmol/L, but Nightscout's are mg/dL. Mend the uploader's unit."
        )
    return ledger


def _slim(record: dict[str, Any]) -> dict[str, Any]:
    """All records are held at once, and years of entries are mostly fields that nothing reads."""
    if record.get("type") != "sgv" or (instant := instant_of(record)) is None:
        return record
    slim = {key: sys.intern(value) if isinstance(value := record.get(key), str) else value for key in ENTRY_KEYS}
    slim["date"] = instant * 1000
    return slim
