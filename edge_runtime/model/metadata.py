"""Reads a TFLite file's card, for which neither interpreter has a call, and makes the file's checksums."""

import struct
import zlib

from firmware_bridge.errors import InputError

CARD_METADATA_NAME = "edgepred_card"
BLANK_CRC32 = "00000000"

# Field numbers in the TFLite schema.
MODEL_BUFFERS = 4
MODEL_METADATA = 6
METADATA_NAME = 0
METADATA_BUFFER = 1
BUFFER_DATA = 0


def read_card(content: bytes) -> bytes | None:
    card, _ = _buffers(content)
    return None if card is None else bytes(card)


def weights_crc32(content: bytes) -> int:
    """A checksum of all constants, which is the same with or without the card."""
    checksum = 0
    for buffer in _buffers(content)[1]:
        checksum = zlib.crc32(buffer, checksum)
    return checksum


def file_crc32(content: bytes, stated: str) -> str:
    """A checksum of every byte of the file, with zeros in place of the one that its card has `stated`."""
    return f"{zlib.crc32(with_stated_crc32(content, stated, BLANK_CRC32)):08x}"


def with_stated_crc32(content: bytes, old: str, new: str) -> bytes:
    return content.replace(f'"file_crc32":"{old}"'.encode(errors="replace"), f'"file_crc32":"{new}"'.encode())


def _buffers(content: bytes) -> tuple[memoryview | None, list[memoryview]]:
    """The card's buffer, if there is one, and all other buffers."""
    if content[4:8] != b"TFL3":
        raise InputError("it is not a TFLite model")
    file = _FlatBuffer(content)
    try:
        root = file.follow(0)
        buffers = [file.data(table, BUFFER_DATA) for table in file.tables(root, MODEL_BUFFERS)]
        for entry in file.tables(root, MODEL_METADATA):
            place = file.find(entry, METADATA_BUFFER)
            if place and file.data(entry, METADATA_NAME) == CARD_METADATA_NAME.encode():
                return buffers.pop(file.number("<I", place)), buffers
    except (struct.error, IndexError):
        raise InputError("it is cut short or damaged. Copy it again") from None
    return None, buffers


class _FlatBuffer:
    """Places are offsets into the file. One that leads outside it raises IndexError or struct.error."""

    def __init__(self, content: bytes) -> None:
        self._content = memoryview(content)

    def number(self, layout: str, place: int) -> int:
        if place < 0:
            raise IndexError(place)
        return int(struct.unpack_from(layout, self._content, place)[0])

    def follow(self, place: int) -> int:
        return place + self.number("<I", place)

    def find(self, table: int, field: int) -> int | None:
        """A table starts with the distance back to its list of field offsets, which starts with two sizes."""
        offsets = table - self.number("<i", table)
        slot = 4 + 2 * field
        offset = self.number("<H", offsets + slot) if slot < self.number("<H", offsets) else 0
        return table + offset if offset else None

    def tables(self, table: int, field: int) -> list[int]:
        return [self.follow(place) for place in self._vector(table, field, 4)]

    def data(self, table: int, field: int) -> memoryview:
        places = self._vector(table, field, 1)
        return self._content[places.start : places.stop]

    def _vector(self, table: int, field: int, item_bytes: int) -> range:
        place = self.find(table, field)
        if place is None:
            return range(0)
        length_place = self.follow(place)
        start = length_place + 4
        end = start + item_bytes * self.number("<I", length_place)
        if end > len(self._content):
            raise IndexError(end)
        return range(start, end, item_bytes)
