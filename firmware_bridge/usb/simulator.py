"""Serial devices that play a person on a pseudo-terminal: a line sensor and a Dexcom receiver."""

import asyncio
import os
import struct
import time
import tty
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from firmware_bridge.dexcom_codes import HIGH, to_code
from firmware_bridge.events import Calibration, Event, Reading, SensorChange, SensorError, Treatment
from firmware_bridge.usb import pages
from firmware_bridge.usb.lines import TREATMENTS, encode_line
from firmware_bridge.usb.packets import ACK, BAD_PARAMETER, UNKNOWN_COMMAND, Command, Packet, PacketDecoder, sealed
from firmware_bridge.usb.pages import Record, Table

SoFar = Callable[[], Sequence[Event]]  # what has happened by now, oldest first; it only grows

BACKLOG_S = 24 * 3600
SYSTEM_CLOCK_ZERO = 1_230_768_000  # 2009
NOT_CALIBRATED = 5
LOOK_S = 0.2


class Device(Protocol):
    def respond(self, received: bytes) -> bytes:
        """What to send now. Also called with nothing, several times a second."""


class LineSensor:
    def __init__(self, so_far: SoFar) -> None:
        self._so_far = so_far
        self._sent = len(so_far())

    def respond(self, received: bytes) -> bytes:
        events, now = self._so_far(), time.time()
        first, self._sent = 0 if received else self._sent, len(events)
        return b"".join(
            encode_line(fields[0], max(0, round(age_s)), fields[1], f"{event.instant:.0f}.{index}")
            for index, event in enumerate(events[first:], first)
            if (age_s := now - event.instant) < BACKLOG_S and (fields := _line_fields(event))
        )


def _line_fields(event: Event) -> tuple[str, str] | None:
    match event:
        case Reading():
            return "G", event.limit.upper() if event.limit else f"{event.glucose_mgdl:.1f}"
        case Treatment():
            letters = [letter for letter, (kind, _) in TREATMENTS.items() if kind == event.kind]
            return (letters[0], f"{event.amount:.2f}") if letters else None
        case Calibration():
            return "M", f"{event.glucose_mgdl:.1f}"
        case SensorChange() | SensorError():
            return "S" if isinstance(event, SensorChange) else "E", ""
    return None


class DexcomReceiver:
    def __init__(self, so_far: SoFar, revision: int = 5) -> None:
        self._so_far, self._revision = so_far, revision
        self._decoder = PacketDecoder()
        self._tables: dict[int, list[Record]] = {table: [] for table in Table}
        self._stored = 0

    def respond(self, received: bytes) -> bytes:
        return b"".join(self.answer(packet).encode() for packet in self._decoder.feed(received))

    def answer(self, packet: Packet) -> Packet:
        events = self._so_far()
        for table, record in filter(None, map(_record, events[self._stored :])):
            self._tables[table].append(record)
        self._stored = len(events)
        if packet.code == Command.PING:
            return Packet(ACK)
        if packet.code == Command.SYSTEM_TIME:
            return Packet(ACK, struct.pack("<I", round(time.time()) - SYSTEM_CLOCK_ZERO))
        if packet.code not in (Command.PAGE_RANGE, Command.PAGES):
            return Packet(UNKNOWN_COMMAND)
        try:
            return Packet(ACK, self._read(packet))
        except (LookupError, ValueError, struct.error):
            return Packet(BAD_PARAMETER)

    def _read(self, packet: Packet) -> bytes:
        table = Table(packet.payload[0])
        revision = self._revision if table in (Table.GLUCOSE, Table.BACKFILL) else 1
        records, per_page = self._tables[table], pages.RECORDS_BYTES // pages.LAYOUTS[table][revision].size
        firsts = range(0, len(records), per_page)
        if packet.code == Command.PAGE_RANGE:
            return pages.PAGE_RANGE.pack(*((0, len(firsts) - 1) if firsts else (pages.NO_PAGE, pages.NO_PAGE)))
        _, number, _ = pages.PAGE_REQUEST.unpack(packet.payload)
        first = firsts[number]
        return encode_page(table, revision, number, first, records[first : first + per_page])


def encode_page(table: Table, revision: int, number: int, first_index: int, records: Sequence[Record]) -> bytes:
    layout = pages.LAYOUTS[table][revision]
    header = sealed(pages.PAGE_HEADER.pack(first_index, len(records), table, revision, number))
    cells = (struct.pack(layout.format, *(getattr(record, name) for name in layout.fields)) for record in records)
    return (header + b"".join(map(sealed, cells))).ljust(pages.PAGE_BYTES, b"\xff")


def _record(event: Event) -> tuple[Table, Record] | None:
    seconds = max(0, round(event.instant) - SYSTEM_CLOCK_ZERO)
    record = Record(seconds, seconds, event_s=seconds)
    match event:
        case Reading():
            return Table.GLUCOSE, record._replace(value=min(to_code(event), HIGH))
        case SensorError():
            return Table.GLUCOSE, record._replace(value=NOT_CALIBRATED)
        case Treatment(kind="carbs"):
            return Table.USER_EVENT, record._replace(type=pages.CARBS, value=round(event.amount))
        case Treatment(kind="bolus"):
            return Table.USER_EVENT, record._replace(type=pages.INSULIN, subtype=1, value=round(event.amount * 100))
        case Calibration():
            return Table.METER, record._replace(value=round(event.glucose_mgdl))
        case SensorChange():
            return Table.SESSION, record._replace(type=pages.SESSION_STARTED)
    return None


@asynccontextmanager
async def plug_in(device: Device) -> AsyncIterator[str]:
    """Gives the port's path. Leaving the context unplugs the device."""
    master, slave = os.openpty()  # the slave stays open, or the master fails between two users
    tty.setraw(slave)
    os.set_blocking(master, False)
    task = asyncio.create_task(_attend(device, master))
    try:
        yield os.ttyname(slave)
    finally:
        task.cancel()
        try:
            with suppress(asyncio.CancelledError):
                await task
        finally:
            os.close(master)
            os.close(slave)


async def _attend(device: Device, master: int) -> None:
    loop, stirred, unsent = asyncio.get_running_loop(), asyncio.Event(), b""
    loop.add_reader(master, stirred.set)
    try:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(LOOK_S / 10 if unsent else LOOK_S):
                    await stirred.wait()
            stirred.clear()
            try:
                received = os.read(master, 4096)
            except BlockingIOError:
                received = b""
            # What nobody has read by the next request is out of date: a line's age counts from its sending.
            unsent = (b"" if received else unsent) + device.respond(received)
            with suppress(BlockingIOError):
                unsent = unsent[os.write(master, unsent) :]
    finally:
        loop.remove_reader(master)
