"""Reads a Dexcom receiver: asks for its pages, newest first, and dates their records by age."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice, in_order
from firmware_bridge.source import Now
from firmware_bridge.usb.dexcom_packets import (
    BAD_PARAMETER,
    UNKNOWN_COMMAND,
    DamagedReply,
    DexcomCommand,
    Packet,
    PacketDecoder,
    RefusedRequest,
)
from firmware_bridge.usb.dexcom_pages import (
    LAYOUTS,
    PAGE_BYTES,
    PAGE_RANGE,
    PAGE_REQUEST,
    DexcomPage,
    DexcomRecord,
    DexcomTable,
    UnknownRevision,
    decode_page,
    decode_range,
    to_event,
)
from firmware_bridge.usb.serial_port import SerialPort

log = logging.getLogger(__name__)

REPLY_S = 5.0
QUIET_S = 0.5  # a pause this long ends a reply
TRIES = 3
CLOCK_BYTES = 4
CLOCK_TOLERANCE_S = 3  # the receiver's clock reads in whole seconds, and a reply takes time
STORED_MEANWHILE_S = 60  # a record can be a little newer than the clock that was read before it
MAX_PAGES = 250  # of one table in one poll: two weeks of readings
MAX_UNREADABLE_PAGES = 3

Answer = TypeVar("Answer")


@dataclass(slots=True)
class Bookmark:
    """The newest page of a table that was read. It grows, so the next poll reads it again."""

    page: int = -1
    records: set[tuple[int, DexcomRecord]] = field(default_factory=set)


class DexcomReader:
    def __init__(self, port: SerialPort, now: Now) -> None:
        self._port = port
        self._now = now
        self._bookmarks = {table: Bookmark() for table in DexcomTable}
        self._system_s = 0
        self._clock_zero = 0.0
        self._glucose_revision = 0
        self._problems: set[str] = set()

    async def batches(self, since: float, poll_s: float) -> AsyncGenerator[list[Event], None]:
        told: set[str] = set()
        while True:
            self._problems = set()
            events = await self._poll(since)
            notices = [Notice(self._now(), f"{self._port.path}: {text}") for text in sorted(self._problems - told)]
            told = self._problems
            yield sorted([*events, *notices], key=in_order)
            await asyncio.sleep(poll_s)

    async def _poll(self, since: float) -> list[Event]:
        try:
            await self._read_clock()
            events = await self._news(DexcomTable.GLUCOSE, since)
        except (DamagedReply, RefusedRequest) as error:
            raise LinkError(
                f"{self._port.path}: the Dexcom receiver keeps answering with {error}. "
                "Unplug it and plug it in again, or try another cable."
            ) from error
        for table in (DexcomTable.BACKFILL, DexcomTable.USER_EVENT, DexcomTable.METER, DexcomTable.SESSION):
            if table == DexcomTable.BACKFILL and self._glucose_revision not in LAYOUTS[table]:
                continue
            try:
                events += await self._news(table, since)
            except (DamagedReply, RefusedRequest) as error:  # no reason to hold back the readings
                self._problems.add(
                    f"going on without {_table_name(table)} records: the receiver answered with {error}."
                )
            except LinkError as error:  # if it has gone, the next poll will say so
                log.debug("Could not read the %s table: %s", _table_name(table), error)
                self._problems.add(f"going on without {_table_name(table)} records: the receiver did not answer.")
                break
        return events

    async def _read_clock(self) -> None:
        self._system_s = await self._ask(
            DexcomCommand.SYSTEM_TIME, b"", CLOCK_BYTES, lambda data: int.from_bytes(data, "little")
        )
        zero = self._now().timestamp() - self._system_s
        if abs(zero - self._clock_zero) > CLOCK_TOLERANCE_S:
            log.debug("The receiver's system clock reads %d s, so records are dated anew", self._system_s)
            self._clock_zero = round(zero)

    def _date(self, system_s: int) -> datetime:
        return datetime.fromtimestamp(self._clock_zero + system_s, self._now().tzinfo)

    async def _news(self, table: DexcomTable, since: float) -> list[Event]:
        numbers = await self._ask(DexcomCommand.PAGE_RANGE, bytes([table]), PAGE_RANGE.size, decode_range)
        bookmark = self._bookmarks[table]
        if bookmark.page in numbers:
            numbers = range(bookmark.page, numbers.stop)
        records = await self._records_back(table, numbers, since)
        if numbers:
            self._bookmarks[table] = Bookmark(numbers[-1], set(records))
        events = (to_event(table, *row, self._date) for row in records if row not in bookmark.records)
        return [event for event in events if event]

    async def _records_back(self, table: DexcomTable, numbers: range, since: float) -> list[tuple[int, DexcomRecord]]:
        """Stops at `since`, and where the system clock once stepped back: no record before that can be dated."""
        records: list[tuple[int, DexcomRecord]] = []
        later_s = self._system_s
        unreadable = 0
        for number in numbers[::-1][:MAX_PAGES]:
            page = await self._page(table, number)
            if page is None:
                unreadable += 1
                if unreadable >= MAX_UNREADABLE_PAGES:
                    break
                continue
            for index, record in reversed(list(enumerate(page.records, page.first_index))):
                if record is None:
                    self._problems.add(f"skipped a {_table_name(table)} record that fails its checksum.")
                elif record.system_s > later_s + STORED_MEANWHILE_S or self._clock_zero + record.system_s <= since:
                    return records
                else:
                    records.append((index, record))
                    later_s = record.system_s
        return records

    async def _page(self, table: DexcomTable, number: int) -> DexcomPage | None:
        def decode(data: bytes) -> DexcomPage:
            page = decode_page(data)
            if (page.table, page.number) != (table, number):
                raise DamagedReply("another page than was asked for")
            return page

        try:
            page = await self._ask(DexcomCommand.PAGES, PAGE_REQUEST.pack(table, number, 1), PAGE_BYTES, decode)
        except UnknownRevision as error:
            advice = (
                " Use xDrip+ or Juggluco on a phone, with an http:// source." if table == DexcomTable.GLUCOSE else ""
            )
            self._problems.add(
                f"this receiver's {_table_name(table)} records are of {error}, which is unsupported.{advice}"
            )
            return None
        except DamagedReply as error:
            self._problems.add(f"skipped {_table_name(table)} records: the receiver keeps sending {error}.")
            return None
        log.debug("Read %s page %d: revision %d, %d records", table.name, number, page.revision, len(page.records))
        if table == DexcomTable.GLUCOSE:
            self._glucose_revision = max(self._glucose_revision, page.revision)
        return page

    async def _ask(
        self, command: DexcomCommand, payload: bytes, size: int, decode: Callable[[bytes], Answer]
    ) -> Answer:
        """A reply does not name its request, so nothing may be left over from the one before."""
        tries_left = TRIES
        while True:
            tries_left -= 1
            self._port.discard_input()
            self._port.send(command, payload)
            try:
                reply = await self._reply()
                return decode(reply.answer(size))
            except (DamagedReply, RefusedRequest) as error:
                log.debug("%s was answered with %s", command.name, error)
                is_final = isinstance(error, RefusedRequest) and error.status in (UNKNOWN_COMMAND, BAD_PARAMETER)
                if is_final or not tries_left:
                    raise
                self._problems.add(f"asked again after {error}.")
                await asyncio.sleep(QUIET_S)

    async def _reply(self) -> Packet:
        decoder = PacketDecoder()
        deadline = time.monotonic() + REPLY_S
        data = await self._port.receive(REPLY_S)
        if not data:
            raise LinkError(
                f"{self._port.path}: the Dexcom receiver has stopped answering. Unplug it and plug it in again."
            )
        while data:
            packets = decoder.feed(data)
            if packets:
                return packets[0]
            if time.monotonic() > deadline:
                break
            data = await self._port.receive(QUIET_S)
        raise DamagedReply("a damaged packet")


def _table_name(table: DexcomTable) -> str:
    return table.name.lower().replace("_", " ")
