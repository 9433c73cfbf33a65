"""The hour that repeats when a clock without an offset is set back: which readings belong to its second pass.

Three kinds of evidence, best first: the sensor's own clock, rows that run back over themselves, and two traces woven
together in a file that was sorted by time. The second looks only backwards, so cutting a file short changes nothing.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, islice, pairwise
from typing import NamedTuple, TypeVar

from firmware_bridge.events import Event, Reading
from firmware_bridge.files.parsed_file import ParsedFile

HOUR = timedelta(hours=1)
MINUTE = timedelta(minutes=1)
MAX_STEP = 14 * HOUR  # a long flight west
MAX_SPACING = 17 * MINUTE
DRIFT_S = 120

AnyEvent = TypeVar("AnyEvent", bound=Event)
End = Reading | None  # of a trace, which may have no reading yet
Pass = frozenset[Reading]


class ClockChange(NamedTuple):
    since: datetime  # the second pass begins, by the clock's new setting
    step: timedelta

    @property
    def until(self) -> datetime:
        """No time from here on can be of the first pass."""
        return self.since + self.step


def mark_second_pass(parsed: ParsedFile) -> list[ClockChange]:
    """Sets `fold` on the times of the second pass, as `zoneinfo` would."""
    readings, lines = parsed.readings, parsed.reading_lines
    if len(readings) < 2 or any(reading.time.tzinfo for reading in readings):
        return []
    forwards = sum((a.time < b.time) - (a.time > b.time) for a, b in pairwise(readings))
    if forwards < 0:
        readings.reverse()
        lines.reverse()
    found = list(_by_sensor_clock(parsed)) or list(_by_order(readings))
    turns = {back: lines[index] for back, index in found}
    for position, (line, event) in enumerate(parsed.others if turns else ()):
        for back, turn in turns.items():
            repeated = event.time.tzinfo is None and back.since <= event.time < back.until
            if repeated and (line <= turn if forwards < 0 else line >= turn):
                parsed.others[position] = line, _folded(event)
    return [*turns, *_by_weave(readings)]


def shifted(events: Iterable[AnyEvent], changes: Iterable[ClockChange]) -> Iterator[AnyEvent]:
    """Gives each event the sum of the steps before it. Several files may have seen one step."""
    steps: list[ClockChange] = []
    for back in sorted(changes):
        if not steps or back.since >= steps[-1].until:
            steps.append(back)
    starts, ends = [back.since for back in steps], [back.until for back in steps]
    sums = [0.0, *accumulate(back.step.total_seconds() for back in steps)]
    for event in events:
        shift = sums[bisect_right(starts if event.time.fold else ends, event.time)] if steps else 0.0
        yield replace(event, clock_shift_s=shift) if shift else event


def _time(reading: Reading) -> datetime:
    return reading.time


def _folded(event: AnyEvent) -> AnyEvent:
    return replace(event, time=event.time.replace(fold=1))


def _by_sensor_clock(parsed: ParsedFile) -> Iterator[tuple[ClockChange, int]]:
    """The wall clock's lead over the sensor's drops by whole half hours. A new sensor makes it rise."""
    readings, counts = parsed.readings, parsed.sensor_clock_s
    leads = [(i, readings[i].instant - counts[line]) for i, line in enumerate(parsed.reading_lines) if line in counts]
    lead, back = -math.inf, None
    for position, (index, own) in enumerate(leads):
        reading, drop = readings[index], lead - own
        if back and reading.time < back.until:
            if abs(drop) < DRIFT_S:
                readings[index] = _folded(reading)
            continue
        lead = own
        if 1800 - DRIFT_S < drop < MAX_STEP.total_seconds() and abs(math.remainder(drop, 1800)) < DRIFT_S:
            following = [abs(later - own) < DRIFT_S for _, later in leads[position + 1 : position + 4]]
            if any(following) or len(following) < 3:  # or else it is one wrong count
                back = ClockChange(reading.time, round(drop / 1800) * HOUR / 2)
                readings[index] = _folded(reading)
                yield back, index


def _by_order(readings: list[Reading]) -> Iterator[tuple[ClockChange, int]]:
    run: list[Reading] = []  # the latest rows, as far back as they rise in time
    back = None
    for index, new in enumerate(readings):
        if run and new.time < run[-1].time:
            if run[bisect_left(run, new.time, key=_time)] == new:
                continue
            step = _step_back(run, new, readings[index + 1] if index + 1 < len(readings) else None)
            run, back = [], ClockChange(new.time, step) if step else None
            if back:
                yield back, index
        if back and new.time < back.until:
            readings[index] = _folded(new)
        run.append(new)


def _step_back(run: list[Reading], new: Reading, following: Reading | None) -> timedelta | None:
    """None for a row that is merely late or shuffled: that fills a hole, where a second pass covers old ground."""
    fall = run[-1].time - new.time
    if len(run) < 3 or not 20 * MINUTE < fall < MAX_STEP:
        return None
    spacing = _spacing(map(_time, run[-13:]))
    if not spacing or spacing > MAX_SPACING or 6 * MINUTE < spacing < 13 * MINUTE:
        return None
    if following and following.time > run[-1].time:
        return None  # one stray row, after which the file goes on as before
    step = max(1, round((fall + spacing) / HOUR)) * HOUR
    usual_night = fall < HOUR and _clocks_go_back(new.time)
    if not usual_night and abs(fall + spacing - step) > 1.5 * MINUTE:
        return None
    after = bisect_left(run, new.time, key=_time)
    covered = run[after].time == new.time or (after > 0 and run[after].time - run[after - 1].time < 1.5 * spacing)
    return step if covered else None


def _by_weave(readings: list[Reading]) -> Iterator[ClockChange]:
    """An hour with twice the readings of those around it. It may begin at any minute, since pumps are set by hand."""
    counts = Counter(reading.time.toordinal() * 24 + reading.time.hour for reading in readings if not reading.time.fold)
    calm = {hour: max(hour - 2, hour + 2, key=counts.__getitem__) for hour in counts}
    crowded = [hour for hour, count in counts.items() if 3 <= counts[calm[hour]] < count / 1.3 and count <= 125]
    order = sorted(range(len(readings)), key=lambda index: readings[index].time) if crowded else []

    def within(first_hour: int, hours: int) -> list[int]:
        times = map(_start_of, (first_hour, first_hour + hours))
        start, end = (bisect_left(order, time, key=lambda index: readings[index].time) for time in times)
        return order[start:end]

    for hour in crowded:
        around = within(hour - 2, 5)
        spacing = _spacing(readings[index].time for index in within(calm[hour], 1))
        is_season = _clocks_go_back(_start_of(hour)) or (spacing < 6 * MINUTE and _is_that_weekend(_start_of(hour)))
        slack = min(spacing / 2, 2.5 * MINUTE) if is_season else MINUTE / 30  # or scans would pass for a second trace
        if found := _second_pass(list(dict.fromkeys(readings[index] for index in around)), spacing, slack):
            since, second = found
            for index in around:
                if readings[index] in second:
                    readings[index] = _folded(readings[index])
            yield ClockChange(since, HOUR)


def _start_of(hour: int) -> datetime:
    return datetime.fromordinal(hour // 24) + hour % 24 * HOUR


def _second_pass(around: list[Reading], spacing: timedelta, slack: timedelta) -> tuple[datetime, Pass] | None:
    """Its start and its readings, if among these few hours one, and only one, has readings that come in pairs."""
    if not spacing or any(reading.time.fold for reading in around):
        return None
    pairs = [a.time for a, b in pairwise(around) if b.time - a.time <= slack]
    if len(pairs) < max(3, HOUR / spacing / 3) or pairs[-1] - pairs[0] > HOUR + slack:
        return None
    on_the_hour = pairs[0].hour == pairs[-1].hour
    since = pairs[0].replace(minute=0, second=0, microsecond=0) if on_the_hour else pairs[0]
    until = since + HOUR if on_the_hour else since + HOUR + slack
    start, end = (bisect_left(around, time, key=_time) for time in (since, until))
    before, after = around[start - 1] if start else None, around[end] if end < len(around) else None
    second = _unweave(before, around[start:end], after, 0.75 * spacing)
    return (since if on_the_hour else min(map(_time, second)), second) if second else None


def _unweave(before: End, woven: list[Reading], after: End, least_gap: timedelta) -> Pass:
    """The second of the two smoothest traces: the first leads on from `before`, the second into `after`."""
    best: dict[tuple[End, End], tuple[float, Pass]] = {(before, None): (0.0, frozenset())}
    for reading in woven:
        paths, best = best, {}
        for (one, two), (cost, second) in paths.items():
            for last, ends, members in ((one, (reading, two), second), (two, (one, reading), second | {reading})):
                if last is None or reading.time - last.time >= least_gap:
                    total = cost + _jump(last, reading)
                    if ends not in best or total < best[ends][0]:
                        best[ends] = total, members
    endings = [(cost + _jump(two, after), second) for (_, two), (cost, second) in best.items()]
    return min(endings, key=lambda ending: ending[0])[1] if endings else frozenset()


def _jump(a: End, b: End) -> float:
    return (a.glucose_mgdl - b.glucose_mgdl) ** 2 if a and b else 0.0


def _spacing(times: Iterable[datetime]) -> timedelta:
    gaps = sorted(b - a for a, b in islice(pairwise(times), 120) if b > a)
    return gaps[len(gaps) // 2] if gaps else timedelta()


def _clocks_go_back(time: datetime) -> bool:
    """The small hours of the Sunday when they do in Europe, in North America, or in Australia and New Zealand."""
    week = (time.month == 10 and time.day >= 25) or (time.month in (4, 11) and time.day <= 7)
    return week and time.weekday() == 6 and time.hour <= 3


def _is_that_weekend(time: datetime) -> bool:
    """From the Saturday before that night to the Monday after, when people set their own clocks."""
    return any(_clocks_go_back(time.replace(hour=0) + timedelta(days=days)) for days in (-1, 0, 1))
