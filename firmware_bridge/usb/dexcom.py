"""Reads a Dexcom receiver: asks for its pages, newest first, and dates their records by age."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice, in_order
from firmware_bridge.source import Now
from firmware_bridge.usb.packets import BAD_PARAMETER, UNKNOWN_COMMAND, Command, Damaged, Packet, PacketDecoder, Refused
from firmware_bridge.usb.pages import (
    LAYOUTS,
    PAGE_BYTES,
    PAGE_RANGE,
    PAGE_REQUEST,
    Page,
    Record,
    Table,
    UnknownRevision,
    decode_page,
    decode_range,
    to_event,
)
from firmware_bridge.usb.wire import Wire

REPLY_S = 5.0
QUIET_S = 0.5  # a pause this long ends a reply
TRIES = 3
WOBBLE_S = 3  # the receiver's clock reads in whole seconds, and a reply takes time
STORED_MEANWHILE_S = 60  # a record can be a little newer than the clock that was read before it
MOST_PAGES = 250  # of one table in one poll: two weeks of readings
MOST_UNREADABLE_PAGES = 3

T = TypeVar("T")


@dataclass(slots=True)
class Bookmark:
    """The newest page of a table that was read. It grows, so the next poll reads it again."""

    page: int = -1
    records: set[tuple[int, Record]] = field(default_factory=set)


class Dexcom:
    def __init__(self, wire: Wire, now: Now) -> None:
        self._wire, self._now = wire, now
        self._bookmarks = {table: Bookmark() for table in Table}
        self._system_s, self._clock_zero = 0, 0.0
        self._glucose_revision = 0
        self._problems: set[str] = set()

    async def batches(self, since: float, poll_s: float) -> AsyncGenerator[list[Event], None]:
        told: set[str] = set()
        while True:
            self._problems = set()
            events = await self._poll(since)
            notices = [Notice(self._now(), f"{self._wire.path}: {text}") for text in sorted(self._problems - told)]
            told = self._problems
            yield sorted([*events, *notices], key=in_order)
            await asyncio.sleep(poll_s)

    async def _poll(self, since: float) -> list[Event]:
        try:
            await self._read_clock()
            events = await self._news(Table.GLUCOSE, since)
        except (Damaged, Refused) as error:
            raise LinkError(
                f"{self._wire.path}: the Dexcom receiver keeps answering with {error}. "
                "Unplug it and plug it in again, or try another cable."
            ) from None
        for table in (Table.BACKFILL, Table.USER_EVENT, Table.METER, Table.SESSION):
            if table == Table.BACKFILL and self._glucose_revision not in LAYOUTS[table]:
                continue
            try:
                events += await self._news(table, since)
            except (Damaged, Refused) as error:  # no reason to hold back the readings
                self._problems.add(f"going on without {_words(table)} records: the receiver answered with {error}.")
            except LinkError:  # if it has gone, the next poll will say so
                self._problems.add(f"going on without {_words(table)} records: the receiver did not answer.")
                break
        return events

    async def _read_clock(self) -> None:
        self._system_s = await self._ask(Command.SYSTEM_TIME, b"", 4, lambda data: int.from_bytes(data, "little"))
        zero = self._now().timestamp() - self._system_s
        if abs(zero - self._clock_zero) > WOBBLE_S:
            self._clock_zero = round(zero)

    def _date(self, system_s: int) -> datetime:
        return datetime.fromtimestamp(self._clock_zero + system_s, self._now().tzinfo)

    async def _news(self, table: Table, since: float) -> list[Event]:
        numbers = await self._ask(Command.PAGE_RANGE, bytes([table]), PAGE_RANGE.size, decode_range)
        bookmark = self._bookmarks[table]
        if bookmark.page in numbers:
            numbers = range(bookmark.page, numbers.stop)
        records = await self._records_back(table, numbers, since)
        if numbers:
            self._bookmarks[table] = Bookmark(numbers[-1], set(records))
        events = (to_event(table, *row, self._date) for row in records if row not in bookmark.records)
        return [event for event in events if event]

    async def _records_back(self, table: Table, numbers: range, since: float) -> list[tuple[int, Record]]:
        """Stops at `since`, and where the system clock once stepped back: no record before that can be dated."""
        records: list[tuple[int, Record]] = []
        later_s, unreadable = self._system_s, 0
        for number in numbers[::-1][:MOST_PAGES]:
            if (page := await self._page(table, number)) is None:
                if (unreadable := unreadable + 1) >= MOST_UNREADABLE_PAGES:
                    break
                continue
            for index, record in reversed(list(enumerate(page.records, page.first_index))):
                if record is None:
                    self._problems.add(f"skipped a {_words(table)} record that fails its checksum.")
                elif record.system_s > later_s + STORED_MEANWHILE_S or self._clock_zero + record.system_s <= since:
                    return records
                else:
                    records.append((index, record))
                    later_s = record.system_s
        return records

    async def _page(self, table: Table, number: int) -> Page | None:
        def decode(data: bytes) -> Page:
            page = decode_page(data)
            if (page.table, page.number) != (table, number):
                raise Damaged("another page than was asked for")
            return page

        try:
            page = await self._ask(Command.PAGES, PAGE_REQUEST.pack(table, number, 1), PAGE_BYTES, decode)
        except UnknownRevision as error:
            advice = " Use xDrip+ or Juggluco on a phone, with an http:// source." if table == Table.GLUCOSE else ""
            self._problems.add(f"this receiver's {_words(table)} records are of {error}, which is unsupported.{advice}")
            return None
        except Damaged as error:
            self._problems.add(f"skipped {_words(table)} records: the receiver keeps sending {error}.")
            return None
        if table == Table.GLUCOSE:
            self._glucose_revision = max(self._glucose_revision, page.revision)
        return page

    async def _ask(self, command: Command, payload: bytes, size: int, decode: Callable[[bytes], T]) -> T:
        """A reply does not name its request, so nothing may be left over from the one before."""
        for tries_left in reversed(range(TRIES)):
            self._wire.discard_input()
            self._wire.send(command, payload)
            try:
                return decode((await self._reply()).answer(size))
            except (Damaged, Refused) as error:
                if not tries_left or (isinstance(error, Refused) and error.status in (UNKNOWN_COMMAND, BAD_PARAMETER)):
                    raise
                self._problems.add(f"asked again after {error}.")
                await asyncio.sleep(QUIET_S)
        raise AssertionError

    async def _reply(self) -> Packet:
        decoder, deadline, wait_s = PacketDecoder(), time.monotonic() + REPLY_S, REPLY_S
        while data := await self._wire.receive(wait_s):
            if packets := decoder.feed(data):
                return packets[0]
            if time.monotonic() > deadline:
                break
            wait_s = QUIET_S
        if wait_s == REPLY_S:
            raise LinkError(
                f"{self._wire.path}: the Dexcom receiver has stopped answering. Unplug it and plug it in again."
            )
        raise Damaged("a damaged packet")


def _words(table: Table) -> str:
    return table.name.lower().replace("_", " ")
