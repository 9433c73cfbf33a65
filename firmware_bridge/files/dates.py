"""Dates and times in any usual spelling. What 01/02/03 means is decided once for a whole file."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from itertools import pairwise

from firmware_bridge.errors import InputError
from firmware_bridge.files.cells import DamagedRow, bare, number, quoted, words
from firmware_bridge.recording import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
YEARS = range(1900, 2200)
MONTHS = (  # how the name begins in English, German, French, Spanish, Italian, Dutch and Portuguese
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|ma[ijg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
CLOCK = re.compile(
    r"""
    (?<![\d:])
    (?P<hours>
        (?<=\s) \d\d? (?= (?:\.\d\d){1,2} (?:\s?[ap]m)? $)  # 9.05 is a time only at the end, after the date
        | \d\d? (?=[:h])                                    # 9:05 and 9h05 are one anywhere
    )
    [:h.] (?P<minutes>\d\d)
    (?: [:.] (?P<seconds>\d\d) (?: [.,] (?P<fraction>\d+) )? )?
    (?![\d:])
    (?: \s* (?P<half_day>[ap]) (?:\.?\s?m)? \b \.? )?       # p, PM, p.m.
    \s* (?P<zone> (?:z\b|utc|gmt)? \s* (?: [-+]\d\d? (?::?\d\d)? (?![-\d]) )? )
    """,
    re.IGNORECASE | re.VERBOSE,
)
HALF_DAYS = {"a": r"\bam\b|上午|凌晨|午前|오전|π\.?μ", "p": r"\bpm\b|[下中]午|晚上|午後|오후|μ\.?μ"}
SPREADSHEET_DAY_0 = datetime(1899, 12, 30)
DAY_S = 86400
MIN_SPREADSHEET_DAY = 30_000  # 1982
MAX_SPREADSHEET_DAY = 80_000  # 2119
MIN_UNIX_S = 9e8  # 1998
MAX_UNIX_S = 4e9  # 2096
NEAR_MIDNIGHT_H = 0.3  # a little over the slowest sensor's spacing
MAX_NIGHT_GAP_H = 6
MIN_CONTINUITY = 2  # one pair of days in a row may be chance
MAX_STAMP_LENGTH = 80
ANY_ORDER = "any"


class UnknownDateOrder(InputError):
    pass


class Dates:
    """Reads one file's stamps. Only a stamp that is not ISO 8601 makes it look at `all_stamps`."""

    def __init__(
        self,
        name: str,
        all_stamps: Callable[[], Iterable[str]],
        given: DateOrder | None = None,
        usual: DateOrder | None = None,
        title: Iterable[str] = (),
    ) -> None:
        self._name = name
        self._all_stamps = all_stamps
        self._given = given
        self._usual = usual
        self._title = title
        self.order: DateOrder | None = None

    def read(self, stamp: str) -> datetime:
        moment = _iso(stamp) or self._spelled(stamp)
        if moment.year not in YEARS:
            raise DamagedRow("not a time", stamp)
        return moment

    def _spelled(self, stamp: str) -> datetime:
        if moment := _from_number(stamp):
            return moment
        day_text, clock = _split(stamp)
        days = _days(day_text)
        if len(days) > 1 or (days and ANY_ORDER not in days):
            self.order = self.order or self._choose_order(stamp)
        day = _day(day_text, self.order)
        if day is None:
            raise DamagedRow("not a time", stamp)
        if clock is None and not self._has_readings_round_midnight(day):
            raise DamagedRow("a date without a time of day", stamp)
        return datetime.combine(day, clock or time())

    @cached_property
    def _hours_by_day(self) -> dict[str, tuple[float, float]]:
        """Each spelled date, with its first and last time of day in hours."""
        spans: dict[str, tuple[float, float]] = {}
        for day_text, clock in map(_split, self._all_stamps()):
            if clock is not None and _days(day_text):
                hour = clock.hour + clock.minute / 60
                first, last = spans.get(day_text, (hour, hour))
                spans[day_text] = min(first, hour), max(last, hour)
        return spans

    @cached_property
    def _midnights(self) -> set[date]:
        """The days whose start has a reading just before or just after it."""
        midnights = set()
        for text, (first, last) in self._hours_by_day.items():
            day = _day(text, self.order)
            if day and 0 < first < NEAR_MIDNIGHT_H:
                midnights.add(day)
            if day and last > 24 - NEAR_MIDNIGHT_H:
                midnights.add(day + timedelta(days=1))
        return midnights

    def _has_readings_round_midnight(self, day: date) -> bool:
        """Spreadsheets leave out a time of 00:00. Anywhere else a bare date has lost its time."""
        return day in self._midnights

    def _choose_order(self, example: str) -> DateOrder:
        orders = _most_valid(ORDERS, list(self._hours_by_day))
        orders = _most_valid(orders, [_split(stamp)[0] for stamp in self._title])
        if self._given in orders:
            return self._given
        scores = {order: self._continuity(order) for order in orders}
        if max(scores.values()) >= MIN_CONTINUITY:
            orders = [order for order in orders if scores[order] == max(scores.values())]
        if len(orders) > 1 and "ymd" in orders:
            orders.remove("ymd")  # a short year comes first only where the days show it
        outcomes = {tuple(_day(text, order) for text in self._hours_by_day) for order in orders}
        if len(outcomes) == 1:
            return orders[0]
        if re.search(r"\d\. ?\d\d?\. ?\d\d", example):
            return "dmy"  # nobody who writes dates with points puts the month first
        if self._usual in orders:
            return self._usual
        raise UnknownDateOrder(
            f"{self._name}: nothing shows whether the day or the month comes first in {quoted(example)}. "
            "Add --date-order dmy or --date-order mdy."
        )

    def _continuity(self, order: DateOrder) -> int:
        """A point for each day that follows another, and one more if the rows run on through that night."""
        days = sorted((day, span) for text, span in self._hours_by_day.items() if (day := _day(text, order)))
        points = 0
        for (day, (_, last)), (next_day, (first, _)) in pairwise(days):
            if (next_day - day).days == 1:
                points += 2 if 24 - last + first < MAX_NIGHT_GAP_H else 1
        return points


def joined(day: str, clock: str) -> str:
    """One stamp from two columns. A spreadsheet may leave either as its own number, or as a whole stamp."""
    if len(clock) > len("10:05:00 PM") and is_stamp(clock):
        return clock
    if ":" not in clock and _split(day)[1] not in (None, time()):
        return day  # the other column is no clock, but something like the minutes since the start
    share = None if ":" in clock or clock.startswith("00") else number(clock)
    if share is not None and 0 <= share < 1:
        clock = f"{SPREADSHEET_DAY_0 + timedelta(seconds=round(share * DAY_S)):%H:%M:%S}"
    if not _days(day):
        moment = _from_number(day)
        day = f"{moment:%Y-%m-%d}" if moment else _split(day)[0] or day
    return f"{day} {clock}".strip()


def is_stamp(text: str) -> bool:
    return bool(_from_number(text) or _days(_split(text)[0]))


def _most_valid(orders: Sequence[DateOrder], texts: list[str]) -> list[DateOrder]:
    """The orders in which the most of these texts are dates."""
    valid = {order: sum(_day(text, order) is not None for text in texts) for order in orders}
    return [order for order in orders if valid[order] == max(valid.values())]


def _iso(stamp: str) -> datetime | None:
    """Only with a time of day in its usual place, since Python takes a bare date and much else for ISO 8601."""
    if len(stamp) < len("2026-03-01T08:00") or stamp[len("2026-03-01T08")] != ":":
        return None
    try:
        return datetime.fromisoformat(stamp)
    except ValueError:
        return None


def _from_number(stamp: str) -> datetime | None:
    """Unix seconds or milliseconds, a spreadsheet's days, or ISO 8601 without its punctuation."""
    if len(stamp) > MAX_STAMP_LENGTH or ":" in stamp:
        return None
    if re.fullmatch(r"(19|20)\d{6}T?\d{6}(Z|[-+]\d{4})?", stamp):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:].lstrip('T')}")
    value = None if "e" in stamp.lower() else number(stamp)  # 1.7E+12 has lost its hours
    if value is None:
        return None
    if MIN_SPREADSHEET_DAY < value < MAX_SPREADSHEET_DAY:
        return SPREADSHEET_DAY_0 + timedelta(seconds=round(value * DAY_S))
    for seconds in (value, value / 1000):
        if MIN_UNIX_S < seconds < MAX_UNIX_S:
            return datetime.fromtimestamp(int(seconds), UTC)
    return None


def _split(stamp: str) -> tuple[str, time | None]:
    """The date's text and the time of day. The text is empty if the time of day is impossible."""
    text = bare(stamp[:MAX_STAMP_LENGTH])
    match = CLOCK.search(text)
    if match is None:
        return text, None
    day_text = f"{text[: match.start()]} {text[match.end() :]}".strip(" Tt,")
    half_day = match["half_day"] or _half_day(day_text)
    clock = _clock(match["hours"], match["minutes"], match["seconds"], match["fraction"], half_day, match["zone"])
    return (day_text if clock else ""), clock


@lru_cache(maxsize=256)
def _half_day(text: str) -> str | None:
    """AM or PM where it comes before the time, or in another script."""
    return next((half for half, marks in HALF_DAYS.items() if re.search(marks, text, re.IGNORECASE)), None)


@lru_cache(maxsize=2048)
def _clock(
    hours: str, minutes: str, seconds: str | None, fraction: str | None, half: str | None, zone: str
) -> time | None:
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half in "pP" else 0)
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if offset:
        zone = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    elif zone.strip():
        zone = "Z"
    try:
        return time.fromisoformat(f"{hour:02}:{minutes}:{seconds or '00'}.{fraction or '0'}{zone.strip()}")
    except ValueError:
        return None


def _day(text: str, order: DateOrder | None) -> date | None:
    days = _days(text)
    return days.get(ANY_ORDER) or days.get(order or "")


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, date]:
    """The date that `text` means in each order where it means one, or under ANY_ORDER if its order is plain."""
    spaced = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", words(text))
    # Parts numbers from what is joined to them, as in 4th, 4mar24 and 3月4日.
    spaced = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d)|[年月日]", " ", spaced)
    parts = [part for part in spaced.split() if not part.isalpha()]
    if not all(part.isdecimal() for part in parts):
        return {}
    months = [n for word in spaced.split() for n, name in enumerate(MONTHS, 1) if re.match(name, word)]
    choices: dict[str, list[str]] = {}
    if len(parts) == 2 and months:  # the last name, since "mar." before it is a Tuesday
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        choices[ANY_ORDER] = [year, str(months[-1]), day]
    elif len(parts) == 3 and len(parts[0]) == 4:
        choices[ANY_ORDER] = parts
    elif len(parts) == 3:
        choices = {order: [parts[order.index(letter)] for letter in "ymd"] for order in ORDERS}
    days = {}
    for order, (year, month, day) in choices.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            with suppress(ValueError):
                days[order] = date(int(year if len(year) == 4 else f"20{year}"), int(month), int(day))
    return {order: day for order, day in days.items() if day.year in YEARS}
