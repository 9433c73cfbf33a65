"""Merges a wearer's exported past into the events that a store holds, so that nothing counts twice. No I/O."""

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timezone, tzinfo

from edge_runtime.store.database import StoredEvent
from firmware_bridge.events import (
    IMPORTED_ID,
    Calibration,
    Event,
    Reading,
    Retraction,
    SensorChange,
    Treatment,
    in_order,
)
from firmware_bridge.live.recent_events import IMPORTED_READING_S, IMPORTED_TREATMENT_S

SAME_MINUTE_S = 60  # many exports drop the seconds


def with_offsets(events: Iterable[Event], zone: tzinfo | None) -> Iterator[Event]:
    """Times without an offset are on the clock of `zone`, by default this computer's."""
    last: Event | None = None
    for event in events:
        if event.time.tzinfo is None:
            first, second = (_at_offset(event, zone, fold) for fold in (0, 1))
            # They are in order, so one that seems earlier than the last is in the second pass of the autumn hour.
            event = second if last and first.instant < last.instant else first
        last = event
        yield event


def not_yet_stored(events: Sequence[Event], stored: Sequence[StoredEvent]) -> list[Event]:
    """Those of `events` that are new, marked as imported."""
    known: dict[object, list[float]] = defaultdict(list)
    retracted = {entry.event.id: entry.seq for entry in stored if isinstance(entry.event, Retraction)}
    for entry in stored:
        if entry.seq > retracted.get(entry.event.id, 0):
            insort(known[_kind(entry.event)], entry.instant)

    points = [event for event in events if isinstance(event, Reading | SensorChange | Calibration)]
    new: list[Event] = [each for each in points if _nearest(known[_kind(each)], each, IMPORTED_READING_S) is None]
    # Two equal doses may well be minutes apart, so each stored one answers for one alone. The closest pair up first.
    treatments = [event for event in events if isinstance(event, Treatment)]
    for within_s in (SAME_MINUTE_S, IMPORTED_TREATMENT_S):
        treatments = [each for each in treatments if not _take_nearest(known[_kind(each)], each, within_s)]
    new += treatments
    return [_marked(event, number) for number, event in enumerate(sorted(new, key=in_order), len(stored))]


def merged(stored: Sequence[StoredEvent], new: Sequence[Event]) -> list[StoredEvent]:
    """The stored ones keep their order, and all are numbered anew."""
    added = [StoredEvent(0, event, True, event.instant) for event in new]
    entries = heapq.merge(stored, added, key=lambda entry: entry.instant)
    return [entry._replace(seq=seq) for seq, entry in enumerate(entries, 1)]


def _at_offset(event: Event, zone: tzinfo | None, fold: int) -> Event:
    local: datetime = event.time.replace(tzinfo=zone, fold=fold).astimezone(zone)
    offset = local.utcoffset()
    assert offset is not None
    return replace(event, time=local.replace(tzinfo=timezone(offset), fold=0), clock_shift_s=0.0)


def _kind(event: Event) -> object:
    return (event.kind, round(event.amount, 2)) if isinstance(event, Treatment) else type(event)


def _nearest(instants: list[float], event: Event, within_s: float) -> int | None:
    after = bisect_left(instants, event.instant)
    near = [index for index in (after - 1, after) if 0 <= index < len(instants)]
    index = min(near, key=lambda each: abs(instants[each] - event.instant), default=None)
    return index if index is not None and abs(instants[index] - event.instant) <= within_s else None


def _take_nearest(instants: list[float], event: Event, within_s: float) -> bool:
    index = _nearest(instants, event, within_s)
    if index is not None:
        del instants[index]
    return index is not None


def _marked(event: Event, number: int) -> Event:
    return replace(event, id=f"{IMPORTED_ID}{number}" if isinstance(event, Reading | Treatment) else "")
