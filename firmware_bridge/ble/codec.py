"""The values of the Continuous Glucose Monitoring Service: bytes in, records out."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntFlag, StrEnum
from typing import Literal

Special = Literal["NaN", "NRes", "+INF", "-INF", "reserved"]
SFloat = float | Special
Meaning = Literal["value", "low", "high", "none"]

SPECIALS: dict[int, Special] = {0x07FF: "NaN", 0x0800: "NRes", 0x07FE: "+INF", 0x0802: "-INF", 0x0801: "reserved"}
FEATURE_CRC = 1 << 12
STATE_FLAGS = (0x80, 0x40, 0x20)  # which of the status, cal/temp and warning octets follow, in wire order
NUMBER_FLAGS = (0x01, 0x02)  # then trend and quality


class Uuid(StrEnum):
    SERVICE = "0000181f-0000-1000-8000-00805f9b34fb"
    AUTHORIZATION_SERVICE = "0000183d-0000-1000-8000-00805f9b34fb"
    MEASUREMENT = "00002aa7-0000-1000-8000-00805f9b34fb"
    FEATURE = "00002aa8-0000-1000-8000-00805f9b34fb"
    STATUS = "00002aa9-0000-1000-8000-00805f9b34fb"
    START_TIME = "00002aaa-0000-1000-8000-00805f9b34fb"
    RUN_TIME = "00002aab-0000-1000-8000-00805f9b34fb"
    RACP = "00002a52-0000-1000-8000-00805f9b34fb"  # the record access control point
    SOCP = "00002aac-0000-1000-8000-00805f9b34fb"  # the specific ops control point


class State(IntFlag):
    """The status, cal/temp and warning octets as one little-endian number. Bits without a name are kept."""

    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR_TYPE = 1 << 2
    MALFUNCTION = 1 << 3
    DEVICE_FAULT = 1 << 5
    CALIBRATION_NOT_ALLOWED = 1 << 9
    CALIBRATION_REQUIRED = 1 << 11
    TOO_HOT = 1 << 12
    TOO_COLD = 1 << 13
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23


FAULTS = {
    State.SESSION_STOPPED: "the sensor's session has stopped",
    State.WRONG_SENSOR_TYPE: "wrong type of sensor",
    State.MALFUNCTION: "sensor malfunction",
    State.DEVICE_FAULT: "device fault",
    State.TOO_HOT: "the sensor is too hot",
    State.TOO_COLD: "the sensor is too cold",
}


class Damaged(ValueError):
    """Bytes that cannot be trusted."""

    def __init__(self, cause: Literal["bad_size", "truncated", "crc_missing", "crc_mismatch"]) -> None:
        super().__init__(cause)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Measurement:
    glucose_mgdl: SFloat
    offset_min: int  # since the session began
    state: State
    trend_mgdl_per_min: SFloat | None = None
    quality_percent: SFloat | None = None

    @property
    def fault(self) -> str | None:
        return next((words for bit, words in FAULTS.items() if bit in self.state), None)

    @property
    def meaning(self) -> Meaning:
        """LOW and HIGH come before faults: the SmartGuide sends both with "malfunction" set."""
        low = State.BELOW_RANGE in self.state or self.glucose_mgdl == "-INF"
        high = State.ABOVE_RANGE in self.state or self.glucose_mgdl == "+INF"
        if low != high:
            return "low" if low else "high"
        return "none" if low or isinstance(self.glucose_mgdl, str) or self.glucose_mgdl <= 0 or self.fault else "value"


@dataclass(frozen=True, slots=True)
class Feature:
    bits: int
    sample_type: int
    sample_location: int

    @property
    def crc(self) -> bool:
        """Whether every other value, but the RACP's, must carry a checksum."""
        return bool(self.bits & FEATURE_CRC)


@dataclass(frozen=True, slots=True)
class Status:
    age_min: int  # of the session
    state: State


@dataclass(frozen=True, slots=True)
class StartTime:
    """What some app once wrote into the sensor: good for naming a session, not for dating its readings."""

    local: datetime | None
    zone_min: int | None
    dst_min: int | None

    @property
    def utc(self) -> datetime | None:
        if self.local is None or self.zone_min is None or self.dst_min is None:
            return None
        return self.local.replace(tzinfo=UTC) - timedelta(minutes=self.zone_min + self.dst_min)


def crc16(data: bytes) -> int:
    """CRC-16/MCRF4XX."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x8408 if crc & 1 else 0)
    return crc


def with_crc(data: bytes) -> bytes:
    return data + crc16(data).to_bytes(2, "little")


def checked(data: bytes, size: int, *, crc: bool) -> bytes:
    """The `size` bytes of a value. A checksum after them is always checked, and with `crc` it must be there."""
    if len(data) not in (size, size + 2):
        raise Damaged("bad_size")
    if len(data) == size and crc:
        raise Damaged("crc_missing")
    if len(data) > size and data != with_crc(data[:size]):
        raise Damaged("crc_mismatch")
    return data[:size]


def decode_sfloat(word: int) -> SFloat:
    mantissa, exponent = ((word & 0xFFF) ^ 0x800) - 0x800, ((word >> 12) ^ 0x8) - 0x8
    return SPECIALS.get(word) or round(mantissa * math.pow(10, exponent), 8)


def decode_measurements(data: bytes, *, crc: bool) -> Iterator[Measurement]:
    """The records of one notification. Raises `Damaged` at the first bad one, as its size cannot be trusted."""
    while data:
        size = data[0]
        if size < 6:
            raise Damaged("bad_size")
        if size > len(data):
            raise Damaged("truncated")
        yield _measurement(data[:size], crc)
        data = data[size:]


def _measurement(record: bytes, crc: bool) -> Measurement:
    flags = record[1]
    layout = "<2xHH" + "B" * (flags & sum(STATE_FLAGS)).bit_count() + "H" * (flags & sum(NUMBER_FLAGS)).bit_count()
    fields = iter(struct.unpack(layout, checked(record, struct.calcsize(layout), crc=crc)))
    glucose, offset = decode_sfloat(next(fields)), next(fields)
    state = _state(bytes(next(fields) if flags & flag else 0 for flag in STATE_FLAGS))
    trend, quality = (decode_sfloat(next(fields)) if flags & flag else None for flag in NUMBER_FLAGS)
    return Measurement(glucose, offset, state, trend, quality)


def _state(octets: bytes) -> State:
    return State(int.from_bytes(octets, "little"))


def decode_feature(data: bytes) -> Feature:
    if len(data) != 6:
        raise Damaged("bad_size")
    feature = Feature(int.from_bytes(data[:3], "little"), data[3] & 0xF, data[3] >> 4)
    if feature.crc:  # otherwise the last two bytes are padding
        checked(data, 4, crc=True)
    return feature


def decode_status(data: bytes, *, crc: bool) -> Status:
    age, octets = struct.unpack("<H3s", checked(data, 5, crc=crc))
    return Status(age, _state(octets))


def decode_start_time(data: bytes, *, crc: bool) -> StartTime:
    year, *rest, zone, dst = struct.unpack("<H5BbB", checked(data, 9, crc=crc))
    local = None
    with suppress(ValueError):  # zeros mean unknown
        local = datetime(year, *rest) if 1582 <= year < 9999 else None
    return StartTime(local, zone * 15 if -48 <= zone <= 56 else None, dst * 15 if dst in (0, 2, 4, 8) else None)


def decode_run_time(data: bytes, *, crc: bool) -> int:
    """How many hours the session is expected to last."""
    return int.from_bytes(checked(data, 2, crc=crc), "little")
