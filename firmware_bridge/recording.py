"""What reading files gives, and the little that a user may have to say about them."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from firmware_bridge.events import Event
from firmware_bridge.units import Unit

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class ReadOptions:
    """Each is None where the file is to speak for itself."""

    unit: Unit | None = None
    date_order: DateOrder | None = None
    timezone: tzinfo | None = None


@dataclass
class Recording:
    """One person's events, in order and without repeats."""

    name: str
    format: str
    events: list[Event]
    unit: Unit | None  # the file's own; None if it holds no readings
    skipped: dict[str, int] = field(default_factory=dict)  # rows or records, by reason
    warnings: list[str] = field(default_factory=list)
