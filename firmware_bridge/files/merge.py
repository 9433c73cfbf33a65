"""Joins one person's tables on one time line, and drops what they repeat."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import chain
from operator import attrgetter

from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.files.meanings import REPEATED
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.repeated_hour import mark_second_pass, shifted

OVERLAP = "also in an earlier file"
DISAGREES = "disagrees with an earlier file"
SAME_S = 60  # some exports drop the seconds
UNBROKEN_S = 330
DISAGREEMENT_MGDL = 30

instant = attrgetter("instant")


def merge(files: list[ParsedFile], zone: tzinfo | None, skipped: Counter[str]) -> list[Event]:
    """Events in order. Where files overlap, the one named first stands."""
    changes = [back for parsed in files for back in mark_second_pass(parsed)]
    if _place(files, zone):
        changes = []
    readings: list[Reading] = []
    others: list[Event] = []
    known_others: set[tuple[object, ...]] = set()
    for parsed in files:
        own = sorted(shifted(parsed.readings, changes), key=instant)
        parsed.readings = []
        _add_readings(list(_without_duplicates(own, parsed.duplicate_s, skipped)), readings, skipped)
        distinct = dict.fromkeys(shifted((event for _, event in parsed.others), changes))
        new = [event for event in distinct if not known_others or _likeness(event) not in known_others]
        skipped.update({REPEATED: len(parsed.others) - len(distinct), OVERLAP: len(distinct) - len(new)})
        others += new
        if parsed is not files[-1]:
            known_others.update(map(_likeness, new))
    events = sorted(chain(others, readings), key=instant)  # stable, so a reading follows all else at its instant
    for cleaning in dict.fromkeys(parsed.cleaning for parsed in files):
        if cleaning:
            count, events = len(events), cleaning(events)
            skipped["the research set's own cleaning"] += count - len(events)
    return events


def _place(files: list[ParsedFile], zone: tzinfo | None) -> bool:
    """Makes all times of one kind, and says whether that is with an offset. The readings' kind wins."""
    kinds = [
        ({r.time.tzinfo is not None for r in parsed.readings}, {e.time.tzinfo is not None for _, e in parsed.others})
        for parsed in files
    ]
    of_all = {kind for of_readings, of_others in kinds for kind in of_readings | of_others}
    with_offset = of_all == {True} or any(True in of_readings for of_readings, _ in kinds)
    if zone is None and len(of_all) > 1:
        names = ", ".join(dict.fromkeys(parsed.name for parsed in files))
        raise InputError(
            f"{names}: some times are local and some are UTC or have an offset. "
            "Add --timezone with the wearer's zone, such as --timezone Europe/London."
        )

    def placed(time: datetime) -> datetime:
        if time.tzinfo and with_offset and time.utcoffset():
            return time
        local = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)
        return (
            local.replace(tzinfo=_fixed_zone(local.utcoffset()), fold=0) if with_offset else local.replace(tzinfo=None)
        )

    for parsed in files if zone and True in of_all else ():
        parsed.readings = [replace(reading, time=placed(reading.time)) for reading in parsed.readings]
        parsed.others = [(line, replace(event, time=placed(event.time))) for line, event in parsed.others]
    return with_offset


@cache
def _fixed_zone(offset: timedelta) -> timezone:
    return timezone(offset)


def _without_duplicates(readings: list[Reading], duplicate_s: float, skipped: Counter[str]) -> Iterator[Reading]:
    last_seen: dict[int, float] = {}
    for reading in readings:
        at, value = reading.instant, round(reading.glucose_mgdl * 10)
        if at - last_seen.get(value, at - SAME_S) <= duplicate_s:
            skipped[REPEATED] += 1
        else:
            last_seen[value] = at
            yield reading


def _add_readings(readings: list[Reading], known: list[Reading], skipped: Counter[str]) -> None:
    """Two exports of one sensor differ in seconds and rounding, and woven together they would make a zigzag."""
    if not readings or not known:
        known += readings
        return
    start = max(bisect_left(known, readings[0].instant, key=instant) - 1, 0)
    end = bisect_left(known, readings[-1].instant, key=instant) + 1
    merged = known[start:end]
    instants = list(map(instant, merged))
    for reading in readings:
        at = reading.instant
        index = bisect_left(instants, at)
        near = range(max(index - 1, 0), min(index + 1, len(instants)))
        distance, nearest = min((abs(instants[i] - at), i) for i in near)
        if distance < SAME_S or (len(near) == 2 and instants[index] - instants[index - 1] <= UNBROKEN_S):
            agrees = abs(merged[nearest].glucose_mgdl - reading.glucose_mgdl) <= DISAGREEMENT_MGDL
            skipped[OVERLAP if agrees else DISAGREES] += 1
        else:
            merged.append(reading)
    known[start:end] = sorted(merged, key=instant)


def _likeness(event: Event) -> tuple[object, ...]:
    what = (event.kind, event.amount) if isinstance(event, Treatment) else (type(event),)
    return *what, event.instant // SAME_S
