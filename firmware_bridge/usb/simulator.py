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
from firmware_bridge.usb import dexcom_pages
from firmware_bridge.usb.dexcom_packets import (
    ACK,
    BAD_PARAMETER,
    UNKNOWN_COMMAND,
    DexcomCommand,
    Packet,
    PacketDecoder,
    with_crc,
)
from firmware_bridge.usb.dexcom_pages import DexcomRecord, DexcomTable
from firmware_bridge.usb.line_protocol import TREATMENTS, encode_line

EventsSoFar = Callable[[], Sequence[Event]]  # what has happened by now, oldest first; it only grows

BACKLOG_S = 24 * 3600
SYSTEM_CLOCK_ZERO = 1_230_768_000  # 2009
NOT_CALIBRATED = 5
FAST_ACTING = 1
TICK_S = 0.2


class SimulatedDevice(Protocol):
    def respond(self, received: bytes) -> bytes:
        """What to send now. Also called with nothing, several times a second."""


class LineSensor:
    def __init__(self, so_far: EventsSoFar) -> None:
        self._so_far = so_far
        self._sent = len(so_far())

    def respond(self, received: bytes) -> bytes:
        events = self._so_far()
        first = 0 if received else self._sent  # any byte from the reader asks for the backlog
        self._sent = len(events)
        lines = []
        for index, event in enumerate(events[first:], first):
            age_s = time.time() - event.instant
            fields = _line_fields(event)
            if fields and age_s < BACKLOG_S:
                kind, value = fields
                lines.append(encode_line(kind, max(0, round(age_s)), value, f"{event.instant:.0f}.{index}"))
        return b"".join(lines)


def _line_fields(event: Event) -> tuple[str, str] | None:
    match event:
        case Reading():
            return "G", event.limit.upper() if event.limit else f"{event.glucose_mgdl:.1f}"
        case Treatment():
            letters = [letter for letter, kind in TREATMENTS.items() if kind == event.kind]
            return (letters[0], f"{event.amount:.2f}") if letters else None
        case Calibration():
            return "M", f"{event.glucose_mgdl:.1f}"
        case SensorChange():
            return "S", ""
        case SensorError():
            return "E", ""
    return None


class DexcomReceiver:
    def __init__(self, so_far: EventsSoFar, revision: int = 5) -> None:
        self._so_far = so_far
        self._revision = revision
        self._decoder = PacketDecoder()
        self._tables: dict[int, list[DexcomRecord]] = {table: [] for table in DexcomTable}
        self._stored = 0

    def respond(self, received: bytes) -> bytes:
        return b"".join(self.answer(packet).encode() for packet in self._decoder.feed(received))

    def answer(self, packet: Packet) -> Packet:
        events = self._so_far()
        for table, record in filter(None, map(_record, events[self._stored :])):
            self._tables[table].append(record)
        self._stored = len(events)
        if packet.code == DexcomCommand.PING:
            return Packet(ACK)
        if packet.code == DexcomCommand.SYSTEM_TIME:
            return Packet(ACK, struct.pack("<I", round(time.time()) - SYSTEM_CLOCK_ZERO))
        if packet.code not in (DexcomCommand.PAGE_RANGE, DexcomCommand.PAGES):
            return Packet(UNKNOWN_COMMAND)
        try:
            return Packet(ACK, self._read(packet))
        except (LookupError, ValueError, struct.error):
            return Packet(BAD_PARAMETER)

    def _read(self, packet: Packet) -> bytes:
        table = DexcomTable(packet.payload[0])
        revision = self._revision if table in (DexcomTable.GLUCOSE, DexcomTable.BACKFILL) else 1
        records = self._tables[table]
        per_page = dexcom_pages.RECORDS_BYTES // dexcom_pages.LAYOUTS[table][revision].size
        firsts = range(0, len(records), per_page)
        if packet.code == DexcomCommand.PAGE_RANGE:
            return dexcom_pages.PAGE_RANGE.pack(
                *((0, len(firsts) - 1) if firsts else (dexcom_pages.NO_PAGE, dexcom_pages.NO_PAGE))
            )
        _, number, _ = dexcom_pages.PAGE_REQUEST.unpack(packet.payload)
        first = firsts[number]
        return encode_page(table, revision, number, first, records[first : first + per_page])


def encode_page(
    table: DexcomTable, revision: int, number: int, first_index: int, records: Sequence[DexcomRecord]
) -> bytes:
    layout = dexcom_pages.LAYOUTS[table][revision]
    header = with_crc(dexcom_pages.PAGE_HEADER.pack(first_index, len(records), table, revision, number))
    cells = (struct.pack(layout.format, *(getattr(record, name) for name in layout.fields)) for record in records)
    return (header + b"".join(map(with_crc, cells))).ljust(dexcom_pages.PAGE_BYTES, b"\xff")


def _record(event: Event) -> tuple[DexcomTable, DexcomRecord] | None:
    seconds = max(0, round(event.instant) - SYSTEM_CLOCK_ZERO)
    record = DexcomRecord(seconds, seconds, event_s=seconds)
    match event:
        case Reading():
            return DexcomTable.GLUCOSE, record._replace(value=min(to_code(event), HIGH))
        case SensorError():
            return DexcomTable.GLUCOSE, record._replace(value=NOT_CALIBRATED)
        case Treatment(kind="carbs"):
            return DexcomTable.USER_EVENT, record._replace(type=dexcom_pages.CARBS, value=round(event.amount))
        case Treatment(kind="bolus"):
            return DexcomTable.USER_EVENT, record._replace(
                type=dexcom_pages.INSULIN,
                subtype=FAST_ACTING,
                value=round(event.amount * dexcom_pages.INSULIN_STEPS_PER_U),
            )
        case Calibration():
            return DexcomTable.METER, record._replace(value=round(event.glucose_mgdl))
        case SensorChange():
            return DexcomTable.SESSION, record._replace(type=dexcom_pages.SESSION_STARTED)
    return None


@asynccontextmanager
async def plug_in(device: SimulatedDevice) -> AsyncIterator[str]:
    """Gives the port's path. Leaving the context unplugs the device."""
    master, slave = os.openpty()  # the slave stays open, or the master fails between two users
    tty.setraw(slave)
    os.set_blocking(master, False)
    task = asyncio.create_task(_serve(device, master))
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


async def _serve(device: SimulatedDevice, master: int) -> None:
    loop = asyncio.get_running_loop()
    readable = asyncio.Event()
    unsent = b""
    loop.add_reader(master, readable.set)
    try:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_S / 10 if unsent else TICK_S):
                    await readable.wait()
            readable.clear()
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
