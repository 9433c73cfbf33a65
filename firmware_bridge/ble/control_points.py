"""The two control points, and the one allow-list of what may be written to a sensor."""

import re
from dataclasses import dataclass

from firmware_bridge.ble.codec import CRC_BYTES, DamagedValue, Uuid, checked

# The record access control point (RACP): opcodes, then operands, then response codes
REPORT = 0x01
ABORT = 0x03
COUNT_ANSWER = 0x05
RACP_ANSWER = 0x06
AT_LEAST = 0x03
BY_OFFSET = 0x01
SUCCESS = 1
UNSUPPORTED = 2
NO_RECORDS = 6

# The specific ops control point (SOCP): opcodes
GET_INTERVAL = 0x02
INTERVAL_ANSWER = 0x03
SOCP_ANSWER = 0x1C

MAX_OFFSET_MIN = 0xFFFF
ABORT_REPORT = bytes([ABORT, 0])

# Whole messages by characteristic: an opcode that reads on one control point deletes or calibrates on the other.
ALLOWED: dict[str, re.Pattern[bytes]] = {Uuid.RACP: re.compile(rb"\x01\x03\x01..|\x03\x00", re.DOTALL)}


@dataclass(frozen=True, slots=True)
class ControlPointMessage:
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
    return bytes([REPORT, AT_LEAST, BY_OFFSET]) + min(max(offset_min, 0), MAX_OFFSET_MIN).to_bytes(2, "little")


def decode_racp(data: bytes) -> ControlPointMessage:
    match list(data):
        case [opcode, 0, request, code] if opcode == RACP_ANSWER:
            return ControlPointMessage(opcode, request_opcode=request, response_code=code)
        case [opcode, 0, low, high] if opcode == COUNT_ANSWER:
            return ControlPointMessage(opcode, count=low | high << 8)
        case [opcode, operator, filter_type, low, high]:
            return ControlPointMessage(opcode, operator, filter_type, low | high << 8)
        case [opcode, operator]:
            return ControlPointMessage(opcode, operator)
    raise DamagedValue("bad_size")


def decode_socp(data: bytes, *, crc: bool) -> ControlPointMessage:
    """Only the interval's request and answers have their operands read. The receiver sends nothing here."""
    if not data:
        raise DamagedValue("bad_size")
    size_as_sent = max(1, len(data) - CRC_BYTES) if crc else len(data)
    size = {GET_INTERVAL: 1, INTERVAL_ANSWER: 2, SOCP_ANSWER: 3}.get(data[0], size_as_sent)
    opcode, *operands = checked(data, size, crc=crc)
    if opcode == INTERVAL_ANSWER:
        return ControlPointMessage(opcode, interval_min=operands[0])
    if opcode == SOCP_ANSWER:
        return ControlPointMessage(opcode, request_opcode=operands[0], response_code=operands[1])
    return ControlPointMessage(opcode)
