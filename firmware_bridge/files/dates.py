"""Dates and times in any usual spelling. What 01/02/03 means is decided once for a whole file."""

import re
from collections.abc import Callable, Iterable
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
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|ma[ijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
CLOCK = re.compile(
    r"(?<![\d:])((?<=\s)\d\d?(?=(?:\.\d\d){1,2}(?:\s?[ap]m)?$)|\d\d?(?=[:h]))"  # 9.05 only after the date
    r"[:h.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?(?![\d:])"
    r"(?:\s*([ap])(?:\.?\s?m)?\b\.?)?\s*((?:z\b|utc|gmt)?\s*(?:[-+]\d\d?(?::?\d\d)?(?![-\d]))?)",
    re.IGNORECASE,
)
HALF_DAYS = {"a": r"\bam\b|上午|凌晨|午前|오전|π\.?μ", "p": r"\bpm\b|[下中]午|晚上|午後|오후|μ\.?μ"}
SPREADSHEET_DAY_0 = datetime(1899, 12, 30)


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
        self._name, self._all_stamps, self._given, self._usual, self._title = name, all_stamps, given, usual, title
        self.order: DateOrder | None = None

    def read(self, stamp: str) -> datetime:
        try:
            moment = datetime.fromisoformat(stamp) if len(stamp) > 15 and stamp[13] == ":" else self._spelled(stamp)
        except ValueError:
            moment = self._spelled(stamp)
        if moment.year not in YEARS:
            raise DamagedRow("not a time", stamp)
        return moment

    def _spelled(self, stamp: str) -> datetime:
        if moment := _counted(stamp):
            return moment
        day_text, clock = _split(stamp)
        days = _days(day_text)
        if len(days) > 1 or (days and "any" not in days):
            self.order = self.order or self._choose_order(stamp)
        day = days.get("any") or days.get(self.order or "")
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
        days = ((_day(text, self.order), span) for text, span in self._hours_by_day.items())
        return {
            day + timedelta(days=after)
            for day, (first, last) in days
            for after, near in enumerate((0 < first < 0.3, last > 23.7))
            if day and near
        }

    def _has_readings_round_midnight(self, day: date) -> bool:
        """Spreadsheets leave out a time of 00:00. Anywhere else a bare date has lost its time."""
        return day in self._midnights

    def _choose_order(self, example: str) -> DateOrder:
        texts = [*self._hours_by_day, *(_split(stamp)[0] for stamp in self._title)]
        valid = {order: sum(_day(text, order) is not None for text in texts) for order in ORDERS}
        orders = [order for order in ORDERS if valid[order] == max(valid.values())]
        if self._given in orders:
            return self._given
        scores = {order: self._continuity(order) for order in orders}
        if max(scores.values()) >= 2:
            orders = [order for order in orders if scores[order] == max(scores.values())]
        if len(orders) > 1 and "ymd" in orders:
            orders.remove("ymd")  # a short year comes first only where the days show it
        if len({tuple(_day(text, order) for text in self._hours_by_day) for order in orders}) == 1:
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
        return sum(
            1 + (24 - last + first < 6)
            for (day, (_, last)), (next_day, (first, _)) in pairwise(days)
            if (next_day - day).days == 1
        )


def joined(day: str, clock: str) -> str:
    """One stamp from two columns. A spreadsheet may leave either as its own number, or as a whole stamp."""
    if len(clock) > 11 and is_stamp(clock):
        return clock
    if ":" not in clock and _split(day)[1] not in (None, time()):
        return day  # the other column is no clock, but something like the minutes since the start
    if ":" not in clock and (share := number(clock)) is not None and 0 <= share < 1 and not clock.startswith("00"):
        clock = f"{SPREADSHEET_DAY_0 + timedelta(seconds=round(share * 86400)):%H:%M:%S}"
    if not _days(day):
        day = f"{moment:%Y-%m-%d}" if (moment := _counted(day)) else _split(day)[0] or day
    return f"{day} {clock}".strip()


def is_stamp(text: str) -> bool:
    return bool(_counted(text) or _days(_split(text)[0]))


def _counted(stamp: str) -> datetime | None:
    """Unix seconds or milliseconds, a spreadsheet's days, or ISO 8601 without its punctuation."""
    if len(stamp) > 24 or ":" in stamp:
        return None
    if re.fullmatch(r"(19|20)\d{6}T?\d{6}(Z|[-+]\d{4})?", stamp):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:].lstrip('T')}")
    value = None if "e" in stamp.lower() else number(stamp)  # 1.7E+12 has lost its hours
    if value and 30_000 < value < 80_000:
        return SPREADSHEET_DAY_0 + timedelta(seconds=round(value * 86400))
    for seconds in (value, value / 1000) if value else ():
        if 9e8 < seconds < 4e9:
            return datetime.fromtimestamp(int(seconds), UTC)
    return None


def _split(stamp: str) -> tuple[str, time | None]:
    """The date's text and the time of day. The text is empty if the time of day is impossible."""
    text = bare(stamp[:80])
    match = CLOCK.search(text)
    if match is None:
        return text, None
    day_text = f"{text[: match.start()]} {text[match.end() :]}".strip(" Tt,")
    hours, minutes, seconds, part, half, zone = match.groups()
    clock = _clock(hours, minutes, seconds, part, half or _half_day(day_text), zone)
    return (day_text if clock else ""), clock


@lru_cache(maxsize=256)
def _half_day(text: str) -> str | None:
    """AM or PM where it comes before the time, or in another script."""
    return next((half for half, marks in HALF_DAYS.items() if re.search(marks, text, re.IGNORECASE)), None)


@lru_cache(maxsize=2048)
def _clock(hours: str, minutes: str, seconds: str | None, part: str | None, half: str | None, zone: str) -> time | None:
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half in "pP")
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    zone = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}" if offset else "Z" if zone.strip() else ""
    try:
        return time.fromisoformat(f"{hour:02}:{minutes}:{seconds or '00'}.{part or '0'}{zone}")
    except ValueError:
        return None


def _day(text: str, order: DateOrder | None) -> date | None:
    days = _days(text)
    return days.get("any") or days.get(order or "")


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, date]:
    """The date that `text` means in each order where it means one, or under "any" if its order is plain."""
    spaced = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", words(text))
    spaced = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d)|[年月日]", " ", spaced)
    parts = [part for part in spaced.split() if not part.isalpha()]
    if not all(part.isdecimal() for part in parts):
        return {}
    months = [n for word in spaced.split() for n, name in enumerate(MONTHS, 1) if re.match(name, word)]
    choices: dict[str, list[str]] = {}
    if len(parts) == 2 and months:  # the last name, since "mar." before it is a Tuesday
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        choices["any"] = [year, str(months[-1]), day]
    elif len(parts) == 3 and len(parts[0]) == 4:
        choices["any"] = parts
    elif len(parts) == 3:
        choices = {order: [parts[order.index(letter)] for letter in "ymd"] for order in ORDERS}
    days = {}
    for order, (year, month, day) in choices.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            with suppress(ValueError):
                days[order] = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    return {order: day for order, day in days.items() if day.year in YEARS}
