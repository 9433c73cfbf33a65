"""The two control points, and the one allow-list of what may be written to a sensor."""

import re
from dataclasses import dataclass

from firmware_bridge.ble.codec import Damaged, Uuid, checked

REPORT, ABORT, COUNT_ANSWER, RACP_ANSWER = 0x01, 0x03, 0x05, 0x06
AT_LEAST, BY_OFFSET = 0x03, 0x01
SUCCESS, UNSUPPORTED, NO_RECORDS = 1, 2, 6
GET_INTERVAL, INTERVAL_ANSWER, SOCP_ANSWER = 0x02, 0x03, 0x1C

ABORT_REPORT = bytes([ABORT, 0])

# Whole messages by characteristic: an opcode that reads on one control point deletes or calibrates on the other.
ALLOWED: dict[str, re.Pattern[bytes]] = {Uuid.RACP: re.compile(rb"\x01\x03\x01..|\x03\x00", re.DOTALL)}


@dataclass(frozen=True, slots=True)
class Control:
    """A request or an answer on either control point. Its opcode decides which fields it has."""

    opcode: int
    operator: int | None = None
    filter_type: int | None = None
    time_offset_min: int | None = None
    request_opcode: int | None = None
    response_code: int | None = None
    count: int | None = None
    interval_min: int | None = None


def may_write(characteristic: str, data: bytes) -> bool:
    return characteristic in ALLOWED and ALLOWED[characteristic].fullmatch(data) is not None


def report_from(offset_min: int) -> bytes:
    """Asks for the stored records from this offset on."""
    return bytes([REPORT, AT_LEAST, BY_OFFSET]) + min(max(offset_min, 0), 0xFFFF).to_bytes(2, "little")


def decode_racp(data: bytes) -> Control:
    match list(data):
        case [opcode, 0, request, code] if opcode == RACP_ANSWER:
            return Control(opcode, request_opcode=request, response_code=code)
        case [opcode, 0, low, high] if opcode == COUNT_ANSWER:
            return Control(opcode, count=low | high << 8)
        case [opcode, operator, filter_type, low, high]:
            return Control(opcode, operator, filter_type, low | high << 8)
        case [opcode, operator]:
            return Control(opcode, operator)
    raise Damaged("bad_size")


def decode_socp(data: bytes, *, crc: bool) -> Control:
    """Only the interval's request and answers have their operands read. The receiver sends nothing here."""
    if not data:
        raise Damaged("bad_size")
    size = {GET_INTERVAL: 1, INTERVAL_ANSWER: 2, SOCP_ANSWER: 3}.get(data[0], max(1, len(data) - 2 * crc))
    opcode, *operands = checked(data, size, crc=crc)
    if opcode == INTERVAL_ANSWER:
        return Control(opcode, interval_min=operands[0])
    if opcode == SOCP_ANSWER:
        return Control(opcode, request_opcode=operands[0], response_code=operands[1])
    return Control(opcode)
