"""Reads a TFLite file's metadata, for which neither interpreter has a call."""

import struct
import zlib

from edge_runtime.model.card import CARD_METADATA_NAME
from firmware_bridge.errors import InputError

_BUFFERS, _METADATA = 4, 6  # fields of the schema's root table


def read_card(content: bytes) -> bytes | None:
    return _parts(content)[0]


def weights_crc32(content: bytes) -> int:
    """A checksum of all constants, which is the same with or without the card."""
    return zlib.crc32(b"".join(_parts(content)[1]))


def _parts(content: bytes) -> tuple[bytes | None, list[bytes]]:
    """The card's buffer, if there is one, and all other buffers."""

    def number(layout: str, at: int) -> int:
        if at < 0:
            raise IndexError(at)
        return int(struct.unpack_from(layout, content, at)[0])

    def follow(at: int) -> int:
        return at + number("<I", at)

    def find(table: int, field: int) -> int | None:
        layout = table - number("<i", table)
        offset = number("<H", layout + 4 + 2 * field) if 4 + 2 * field < number("<H", layout) else 0
        return table + offset if offset else None

    def vector(table: int, field: int, item_bytes: int) -> range:
        if (at := find(table, field)) is None:
            return range(0)
        start = follow(at) + 4
        if (end := start + item_bytes * number("<I", start - 4)) > len(content):
            raise IndexError(end)
        return range(start, end, item_bytes)

    def data(table: int) -> bytes:
        span = vector(table, 0, 1)
        return content[span.start : span.stop]

    if content[4:8] != b"TFL3":
        raise InputError("it is not a TFLite model")
    try:
        root = follow(0)
        buffers = [data(follow(at)) for at in vector(root, _BUFFERS, 4)]
        for entry in map(follow, vector(root, _METADATA, 4)):
            if data(entry) == CARD_METADATA_NAME.encode() and (index := find(entry, 1)):
                return buffers.pop(number("<I", index)), buffers
    except (struct.error, IndexError):
        raise InputError("it is cut short or damaged. Copy it again") from None
    return None, buffers
