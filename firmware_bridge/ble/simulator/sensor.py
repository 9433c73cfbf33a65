"""The sensor's side of the service. It has no I/O: its owner passes notifications on."""

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from firmware_bridge.ble import codec, control_points
from firmware_bridge.ble.codec import Measurement, SensorState, SFloat, Uuid

GattNotification = tuple[Uuid, bytes]
HEALTHY = SensorState.CALIBRATION_NOT_ALLOWED


def encode_sfloat(value: SFloat) -> int:
    if isinstance(value, str):
        return next(word for word, name in codec.SPECIALS.items() if name == value)
    exponent = next(exponent for exponent in range(-2, 8) if abs(round(value / 10**exponent)) <= 2045)
    return (exponent & 0xF) << 12 | round(value / 10.0**exponent) & 0xFFF


def encode_measurement(record: Measurement, *, crc: bool) -> bytes:
    flags = 0
    body = struct.pack("<HH", encode_sfloat(record.glucose_mgdl), record.offset_min)
    for flag, octet in zip(codec.STATE_FLAGS, record.state.to_bytes(3, "little"), strict=True):
        if octet:
            flags = flags | flag
            body = body + bytes([octet])
    for flag, number in zip(codec.NUMBER_FLAGS, (record.trend_mgdl_per_min, record.quality_percent), strict=True):
        if number is not None:
            flags = flags | flag
            body = body + struct.pack("<H", encode_sfloat(number))
    data = bytes([2 + len(body) + 2 * crc, flags]) + body
    return codec.with_crc(data) if crc else data


@dataclass
class SimulatedSensor:
    """Like a SmartGuide by default. `crc=False, declares_start=False` is like Nordic's sample."""

    address: str = "C0:DE:00:00:00:01"
    name: str = "AC-SIMULATED"
    pin: int = 123456
    crc: bool = True
    declares_start: bool = True
    paired: bool = True  # as BlueZ sees it
    lost_bond: bool = False  # its own keys are erased, so it drops each link that is encrypted with the old ones
    connections: int = 0
    in_range: bool = True
    services: tuple[Uuid, ...] = (Uuid.SERVICE,)
    state: SensorState = HEALTHY
    clock: Callable[[], float] = time.time
    records: list[Measurement] = field(default_factory=list)
    written: list[tuple[str, bytes]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.begin(age_min=0)

    def begin(self, age_min: int) -> None:
        """Starts a new session, as if `age_min` minutes ago."""
        self.began = self.clock() - age_min * 60
        self.records = []

    @property
    def age_min(self) -> int:
        return int(self.clock() - self.began) // 60

    def measure(self, glucose: SFloat, offset_min: int | None = None, state: SensorState = HEALTHY) -> GattNotification:
        """Stores a record, and returns the notification that would announce it."""
        if glucose in ("-INF", "+INF"):
            state |= SensorState.MALFUNCTION | (
                SensorState.BELOW_RANGE if glucose == "-INF" else SensorState.ABOVE_RANGE
            )
        self.records.append(Measurement(glucose, self.age_min if offset_min is None else offset_min, state, 0.0, 100.0))
        return self._announce(self.records[-1])

    def read(self, uuid: Uuid) -> bytes:
        if uuid == Uuid.FEATURE:
            feature = (codec.FEATURE_CRC * self.crc).to_bytes(3, "little") + b"\x59"  # interstitial, subcutaneous
            return codec.with_crc(feature) if self.crc else feature + b"\xff\xff"
        start = datetime(1970, 1, 1) + timedelta(seconds=self.began)
        values = {
            Uuid.STATUS: struct.pack("<H", self.age_min) + self.state.to_bytes(3, "little"),
            Uuid.START_TIME: struct.pack("<H5BbB", *start.timetuple()[:6], 0, 255) if self.declares_start else bytes(9),
            Uuid.RUN_TIME: struct.pack("<H", 14 * 24),
        }
        return self._sealed(values[uuid])

    def write(self, uuid: Uuid, data: bytes) -> list[GattNotification]:
        self.written.append((uuid, data))
        if uuid == Uuid.RACP:
            return self._access_records(control_points.decode_racp(data))
        if uuid != Uuid.SOCP:
            return []
        opcode = control_points.decode_socp(data, crc=self.crc).opcode
        refusal = [control_points.SOCP_ANSWER, opcode, control_points.UNSUPPORTED]
        return [
            (
                uuid,
                self._sealed(
                    bytes([control_points.INTERVAL_ANSWER, 5] if opcode == control_points.GET_INTERVAL else refusal)
                ),
            )
        ]

    def _access_records(self, request: control_points.ControlPointMessage) -> list[GattNotification]:
        found = []
        code = control_points.SUCCESS if request.opcode == control_points.ABORT else control_points.UNSUPPORTED
        if request.opcode == control_points.REPORT:
            found = [self._announce(r) for r in self.records if r.offset_min >= (request.time_offset_min or 0)]
            code = control_points.SUCCESS if found else control_points.NO_RECORDS
        return [*found, (Uuid.RACP, bytes([control_points.RACP_ANSWER, 0, request.opcode, code]))]

    def _announce(self, record: Measurement) -> GattNotification:
        return Uuid.MEASUREMENT, encode_measurement(record, crc=self.crc)

    def _sealed(self, data: bytes) -> bytes:
        return codec.with_crc(data) if self.crc else data
