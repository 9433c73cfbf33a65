"""What reading files gives, and the little that a user may have to say about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, NamedTuple

from firmware_bridge.events import Event
from firmware_bridge.units import Unit

DateOrder = Literal["dmy", "mdy", "ymd"]

COLUMN_MEANINGS = ("time", "glucose", "carbs", "bolus", "basal", "steps", "ignore")


class NamedColumn(NamedTuple):
    """The user's word on what a column holds."""

    meaning: str  # one of COLUMN_MEANINGS
    name: str  # as in the header, or the column's number from 1


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left out here, the file has to tell."""

    unit: Unit | None = None
    date_order: DateOrder | None = None
    timezone: tzinfo | None = None
    columns: tuple[NamedColumn, ...] = ()
    progress: Callable[[str], None] | None = None  # gets a sentence now and then while a huge file is read


@dataclass
class Recording:
    """One person's events, in order and without repeats."""

    name: str
    format: str
    events: list[Event]
    unit: Unit | None  # the file's own; None if it holds no readings
    skipped: dict[str, int] = field(default_factory=dict)  # rows or records, by reason
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # what each column was read as, by its name
    columns_left_out: list[str] = field(default_factory=list)  # those that look like treatments
