"""The line protocol for prototype sensors: `$EP1,kind,age,value[,id]*CRC`. hardware.md specifies it."""

import re
from binascii import crc_hqx
from datetime import datetime

from firmware_bridge.events import (
    LIMIT_MGDL,
    Calibration,
    Event,
    Limit,
    Notice,
    Reading,
    SensorChange,
    SensorError,
    Treatment,
    TreatmentKind,
)

MOST_LINE_BYTES = 96
FRAME = re.compile(rb"([ -~]*)\*([0-9A-Fa-f]{4})")
FIELDS = re.compile(r"EP1,([A-Z]),(\d{1,7}),([^,]*)(?:,([\w.-]{0,32}))?")
NUMBER = re.compile(r"\d{1,4}(\.\d{1,6})?")
LIMITS: dict[str, Limit] = {"LOW": "low", "HIGH": "high"}
TREATMENTS: dict[str, tuple[TreatmentKind, float]] = {"C": ("carbs", 1000), "B": ("bolus", 200)}  # and the most
LEAST_MGDL, MOST_MGDL = 20, 1000


class LineDecoder:
    """A line that cannot be used gives a Notice, and costs no other line. Text before a `$` is ignored."""

    def __init__(self) -> None:
        self.pending = b""  # at most MOST_LINE_BYTES + 1
        self.heard = False  # whether any line has passed its checksum

    def feed(self, data: bytes, now: datetime) -> list[Event]:
        *lines, tail = re.split(rb"[\r\n]", self.pending + data)
        self.pending = _from_dollar(tail)
        return [self._decode(line[1:], now) for line in map(_from_dollar, lines) if line]

    def _decode(self, line: bytes, now: datetime) -> Event:
        frame = FRAME.fullmatch(line) if len(line) < MOST_LINE_BYTES else None
        if not frame or crc_hqx(frame[1], 0) != int(frame[2], 16):
            return Notice(now, "skipped a line that is too long or fails its checksum. Check the cable and baud rate.")
        self.heard = True
        try:
            return _event(frame[1].decode(), now)
        except ValueError as error:
            return Notice(now, f"skipped a line {error}. See the line protocol in hardware.md.")


def _from_dollar(text: bytes) -> bytes:
    start = text.rfind(b"$")
    return text[start : start + MOST_LINE_BYTES + 1] if start >= 0 else b""


def _event(text: str, now: datetime) -> Event:
    if not (fields := FIELDS.fullmatch(text)):
        raise ValueError("that is not EP1,kind,age,value")
    kind, age_s, value, own_id = fields.groups()
    time = datetime.fromtimestamp(round(now.timestamp()) - int(age_s), now.tzinfo)
    name = f"line:{kind}:{own_id}" if own_id else ""
    if kind == "G" and value in LIMITS:
        return Reading(time, LIMIT_MGDL[LIMITS[value]], LIMITS[value], id=name)
    if kind in "GM":
        mgdl = _amount(value, LEAST_MGDL, MOST_MGDL, "mg/dL")
        return Reading(time, mgdl, id=name) if kind == "G" else Calibration(time, mgdl, id=name)
    if kind == "E":
        return SensorError(time, value or "sensor fault", id=name)
    if kind == "S":
        return SensorChange(time, id=name)
    if kind not in TREATMENTS:
        raise ValueError(f"of the unknown kind {kind}")
    if not name:
        raise ValueError("of carbs or insulin without an id")
    return Treatment(time, TREATMENTS[kind][0], _amount(value, 0, TREATMENTS[kind][1], "g or U"), id=name)


def _amount(text: str, least: float, most: float, unit: str) -> float:
    if not NUMBER.fullmatch(text) or not least <= float(text) <= most:
        raise ValueError(f"whose value is not {least} to {most} {unit}")
    return float(text)


def encode_line(kind: str, age_s: int, value: str, own_id: str = "") -> bytes:
    body = f"EP1,{kind},{age_s},{value}{',' if own_id else ''}{own_id}".encode("ascii")
    return b"$%s*%04X\r\n" % (body, crc_hqx(body, 0))
