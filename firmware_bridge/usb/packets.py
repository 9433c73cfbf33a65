"""The packets of a Dexcom G4, G5 or G6 receiver: 01, length, command or status, payload, CRC."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

START = 1
HEADER = struct.Struct("<BHB")
LEAST_BYTES, MOST_BYTES = 6, 1590
ACK, UNKNOWN_COMMAND, BAD_PARAMETER = 1, 3, 4


class Command(IntEnum):
    """All that can ever be sent. The codes next to these set the clock, erase the records and shut the device down."""

    PING = 10
    PAGE_RANGE = 16
    PAGES = 17
    SYSTEM_TIME = 34


class Damaged(Exception):
    """Bytes that fail their checksum, or do not fit what was asked."""


class Refused(Exception):
    def __init__(self, status: int) -> None:
        super().__init__(f"status {status}")
        self.status = status


@dataclass(frozen=True, slots=True)
class Packet:
    code: int
    payload: bytes = b""

    def encode(self) -> bytes:
        return sealed(HEADER.pack(START, LEAST_BYTES + len(self.payload), self.code) + self.payload)

    def answer(self, size: int) -> bytes:
        """The payload of a reply, which should be `size` bytes."""
        if self.code != ACK:
            raise Refused(self.code)
        if len(self.payload) != size:
            raise Damaged("a reply to another request")
        return self.payload


def sealed(data: bytes) -> bytes:
    return data + crc_hqx(data, 0).to_bytes(2, "little")


def is_intact(data: bytes) -> bool:
    return any(data) and sealed(data[:-2]) == data  # zeros alone would pass this CRC


def request(command: int, payload: bytes = b"") -> bytes:
    """ValueError for any command that is not a listed read."""
    return Packet(Command(command), payload).encode()


class PacketDecoder:
    """Tries each 01 as a start, so that junk before a packet cannot hide it. Holds under MOST_BYTES."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        buffer, packets = self.pending + data, []
        position, unfinished = 0, None
        while (start := buffer.find(START, position)) >= 0:
            position = start + 1
            size = int.from_bytes(buffer[start + 1 : start + 3], "little")
            if size > MOST_BYTES:
                continue
            if start + max(size, LEAST_BYTES) > len(buffer):
                unfinished = start if unfinished is None else unfinished
            elif size >= LEAST_BYTES and is_intact(packet := buffer[start : start + size]):
                packets.append(Packet(packet[3], packet[4:-2]))
                position, unfinished = start + size, None
        self.pending = b"" if unfinished is None else buffer[unfinished:]
        return packets
