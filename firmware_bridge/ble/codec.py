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
ValueMeaning = Literal["value", "low", "high", "none"]

SPECIALS: dict[int, Special] = {0x07FF: "NaN", 0x0800: "NRes", 0x07FE: "+INF", 0x0802: "-INF", 0x0801: "reserved"}
CRC_BYTES = 2
MIN_MEASUREMENT_BYTES = 6  # size, flags, glucose and offset
FEATURE_CRC = 1 << 12
STATE_FLAGS = (0x80, 0x40, 0x20)  # which of the status, cal/temp and warning octets follow, in wire order
NUMBER_FLAGS = (0x01, 0x02)  # then trend and quality

# What a start time may hold. Any other value means unknown.
YEARS = range(1582, 9999)
ZONE_QUARTERS = range(-48, 57)  # of an hour
DST_QUARTERS = (0, 2, 4, 8)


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


class SensorState(IntFlag):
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
    SensorState.SESSION_STOPPED: "the sensor's session has stopped",
    SensorState.WRONG_SENSOR_TYPE: "wrong type of sensor",
    SensorState.MALFUNCTION: "sensor malfunction",
    SensorState.DEVICE_FAULT: "device fault",
    SensorState.TOO_HOT: "the sensor is too hot",
    SensorState.TOO_COLD: "the sensor is too cold",
}


class DamagedValue(ValueError):
    """Bytes that cannot be trusted."""

    def __init__(self, cause: Literal["bad_size", "truncated", "crc_missing", "crc_mismatch"]) -> None:
        super().__init__(cause)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Measurement:
    glucose_mgdl: SFloat
    offset_min: int  # since the session began
    state: SensorState
    trend_mgdl_per_min: SFloat | None = None
    quality_percent: SFloat | None = None

    @property
    def fault(self) -> str | None:
        return next((words for bit, words in FAULTS.items() if bit in self.state), None)

    @property
    def meaning(self) -> ValueMeaning:
        """LOW and HIGH come before faults: the SmartGuide sends both with "malfunction" set."""
        low = SensorState.BELOW_RANGE in self.state or self.glucose_mgdl == "-INF"
        high = SensorState.ABOVE_RANGE in self.state or self.glucose_mgdl == "+INF"
        if low != high:
            return "low" if low else "high"
        if low and high:
            return "none"
        if isinstance(self.glucose_mgdl, str) or self.glucose_mgdl <= 0 or self.fault:
            return "none"
        return "value"


@dataclass(frozen=True, slots=True)
class SensorFeature:
    bits: int
    sample_type: int
    sample_location: int

    @property
    def crc(self) -> bool:
        """Whether every other value, but the RACP's, must carry a checksum."""
        return bool(self.bits & FEATURE_CRC)


@dataclass(frozen=True, slots=True)
class SensorStatus:
    age_min: int  # of the session
    state: SensorState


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
    return data + crc16(data).to_bytes(CRC_BYTES, "little")


def checked(data: bytes, size: int, *, crc: bool) -> bytes:
    """The `size` bytes of a value. A checksum after them is always checked, and with `crc` it must be there."""
    if len(data) not in (size, size + CRC_BYTES):
        raise DamagedValue("bad_size")
    if len(data) == size and crc:
        raise DamagedValue("crc_missing")
    if len(data) > size and data != with_crc(data[:size]):
        raise DamagedValue("crc_mismatch")
    return data[:size]


def decode_sfloat(word: int) -> SFloat:
    """A signed 4-bit power of ten above a signed 12-bit mantissa."""
    mantissa = ((word & 0xFFF) ^ 0x800) - 0x800
    exponent = ((word >> 12) ^ 0x8) - 0x8
    return SPECIALS.get(word) or round(mantissa * math.pow(10, exponent), 8)


def decode_measurements(data: bytes, *, crc: bool) -> Iterator[Measurement]:
    """The records of one notification. Raises `DamagedValue` at the first bad one, as its size cannot be trusted."""
    while data:
        size = data[0]
        if size < MIN_MEASUREMENT_BYTES:
            raise DamagedValue("bad_size")
        if size > len(data):
            raise DamagedValue("truncated")
        yield _measurement(data[:size], crc)
        data = data[size:]


def _measurement(record: bytes, crc: bool) -> Measurement:
    flags = record[1]
    state_octets = sum(bool(flags & flag) for flag in STATE_FLAGS)
    numbers = sum(bool(flags & flag) for flag in NUMBER_FLAGS)
    layout = "<2xHH" + "B" * state_octets + "H" * numbers
    fields = iter(struct.unpack(layout, checked(record, struct.calcsize(layout), crc=crc)))
    glucose = decode_sfloat(next(fields))
    offset = next(fields)
    state = _state(bytes(next(fields) if flags & flag else 0 for flag in STATE_FLAGS))
    trend, quality = (decode_sfloat(next(fields)) if flags & flag else None for flag in NUMBER_FLAGS)
    return Measurement(glucose, offset, state, trend, quality)


def _state(octets: bytes) -> SensorState:
    return SensorState(int.from_bytes(octets, "little"))


def decode_feature(data: bytes) -> SensorFeature:
    if len(data) != 6:
        raise DamagedValue("bad_size")
    feature = SensorFeature(int.from_bytes(data[:3], "little"), data[3] & 0xF, data[3] >> 4)
    if feature.crc:  # otherwise the last two bytes are padding
        checked(data, 4, crc=True)
    return feature


def decode_status(data: bytes, *, crc: bool) -> SensorStatus:
    age, octets = struct.unpack("<H3s", checked(data, 5, crc=crc))
    return SensorStatus(age, _state(octets))


def decode_start_time(data: bytes, *, crc: bool) -> StartTime:
    year, *rest, zone, dst = struct.unpack("<H5BbB", checked(data, 9, crc=crc))
    local = None
    with suppress(ValueError):  # zeros mean unknown
        local = datetime(year, *rest) if year in YEARS else None
    zone_min = zone * 15 if zone in ZONE_QUARTERS else None
    dst_min = dst * 15 if dst in DST_QUARTERS else None
    return StartTime(local, zone_min, dst_min)


def decode_run_time(data: bytes, *, crc: bool) -> int:
    """How many hours the session is expected to last."""
    return int.from_bytes(checked(data, 2, crc=crc), "little")
