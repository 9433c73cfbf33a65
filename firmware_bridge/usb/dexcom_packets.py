"""The packets of a Dexcom G4, G5 or G6 receiver: 01, length, command or status, payload, CRC."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

START = 1
CRC_BYTES = 2
HEADER = struct.Struct("<BHB")
MIN_BYTES = 6
MAX_BYTES = 1590

# The status of a reply
ACK = 1
UNKNOWN_COMMAND = 3
BAD_PARAMETER = 4


class DexcomCommand(IntEnum):
    """All that can ever be sent. The codes next to these set the clock, erase the records and shut the device down."""

    PING = 10
    PAGE_RANGE = 16
    PAGES = 17
    SYSTEM_TIME = 34


class DamagedReply(Exception):
    """Bytes that fail their checksum, or do not fit what was asked."""


class RefusedRequest(Exception):
    def __init__(self, status: int) -> None:
        super().__init__(f"status {status}")
        self.status = status


@dataclass(frozen=True, slots=True)
class Packet:
    code: int
    payload: bytes = b""

    def encode(self) -> bytes:
        return with_crc(HEADER.pack(START, MIN_BYTES + len(self.payload), self.code) + self.payload)

    def answer(self, size: int) -> bytes:
        """The payload of a reply, which should be `size` bytes."""
        if self.code != ACK:
            raise RefusedRequest(self.code)
        if len(self.payload) != size:
            raise DamagedReply("a reply to another request")
        return self.payload


def with_crc(data: bytes) -> bytes:
    return data + crc_hqx(data, 0).to_bytes(CRC_BYTES, "little")


def is_intact(data: bytes) -> bool:
    return any(data) and with_crc(data[:-CRC_BYTES]) == data  # zeros alone would pass this CRC


def request(command: int, payload: bytes = b"") -> bytes:
    """ValueError for any command that is not a listed read."""
    return Packet(DexcomCommand(command), payload).encode()


class PacketDecoder:
    """Tries each 01 as a start, so that junk before a packet cannot hide it. Holds under MAX_BYTES."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        buffer = self.pending + data
        packets = []
        position = 0
        unfinished_start = None  # of the first packet that more bytes could still complete
        while (start := buffer.find(START, position)) >= 0:
            position = start + 1
            size = int.from_bytes(buffer[start + 1 : start + 3], "little")
            if size > MAX_BYTES:
                continue
            if start + max(size, MIN_BYTES) > len(buffer):
                if unfinished_start is None:
                    unfinished_start = start
                continue
            packet = buffer[start : start + size]
            if size >= MIN_BYTES and is_intact(packet):
                _, _, code = HEADER.unpack_from(packet)
                packets.append(Packet(code, packet[HEADER.size : -CRC_BYTES]))
                position = start + size
                unfinished_start = None
        self.pending = b"" if unfinished_start is None else buffer[unfinished_start:]
        return packets
