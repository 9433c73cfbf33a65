"""Collects what one table or file holds. Every format's values pass the same checks here."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import cast

from firmware_bridge.errors import InputError
from firmware_bridge.events import DUPLICATE_S, LIMIT_MGDL, Calibration, Event, Limit, Reading, Treatment, TreatmentKind
from firmware_bridge.files import cells
from firmware_bridge.files.cells import DamagedRow
from firmware_bridge.files.size_limits import MAX_DAMAGED, over_limit
from firmware_bridge.recording import DateOrder
from firmware_bridge.units import MGDL_PER_MMOL, UNIT_LABELS, Unit

# A time, a meaning and a cell. The meaning is GLUCOSE, CALIBRATION, a treatment's kind, or else why it is skipped.
DatedCell = tuple[datetime, str, str]
Cleaning = Callable[[list[Event]], list[Event]]

GLUCOSE = "glucose"
CALIBRATION = "calibration"
FINGER_STICK = "finger stick"
SCAN = "scan"
LONG_ACTING = "long-acting insulin"
UNKNOWN_INSULIN = "insulin not marked as rapid"
NOT_GRAMS = "carbs not in grams"
ERROR_CODE = "sensor error code"
REPEATED = "repeated"
OTHER = "no reading or treatment"
DAMAGED = "damaged"

MIN_MGDL, MAX_MGDL = 20, 1000
MIN_MMOL, MAX_MMOL = 1.5, 35  # for the middle value of a file
MOST: dict[str, float] = {"carbs": 1000, "bolus": 200, "basal": 50, "steps": 200_000}
WARNINGS_SHOWN = 5
FEW_READINGS = 12


def insulin_meaning(label: str) -> str:
    """What a dose is, by the name of its insulin or its kind."""
    name = cells.words(label)
    if re.search(cells.LONG_INSULIN, name):
        return LONG_ACTING
    return "bolus" if re.search(cells.RAPID_INSULIN, name) else UNKNOWN_INSULIN


class ParsedFile:
    def __init__(self, name: str, format: str, unit: Unit | None = None) -> None:
        self.name, self.format = name, format
        self.unit = unit  # as the file states it, until `resolve_unit` has checked it
        self.date_order: DateOrder | None = None
        self.twin_s = DUPLICATE_S
        self.cleaning: Cleaning | None = None  # a research set's own cleaning, for when all its files are merged
        self.readings: list[Reading] = []  # in the file's order
        self.reading_lines = array("q")
        self.others: list[tuple[int, Event]] = []  # each with its line
        self.sensor_clock_s: dict[int, float] = {}  # by line, where the file gives the sensor's own count of seconds
        self.skipped: Counter[str] = Counter()
        self._warnings: list[str] = []  # about damaged rows
        self._doubts: list[str] = []
        self._times: list[datetime] = []
        self._values: list[float | None] = []  # in the file's unit
        self._limits: dict[int, Limit] = {}  # by place in `_values`, since a JSON file may be all one line
        self._sticks: list[tuple[int, datetime, float]] = []

    @property
    def warnings(self) -> list[str]:
        more = self.skipped[DAMAGED] - len(self._warnings)
        return self._warnings + [f"{self.name}: {more:,} more damaged rows were skipped."] * (more > 0) + self._doubts

    def add_row(self, line: int, entries: Iterable[DatedCell]) -> None:
        """One row or record. A bad cell does not cost the cells beside it."""
        meaning, damage = None, None
        try:
            for time, meaning, cell in entries:
                try:
                    self._enter(line, time, meaning, cell)
                except DamagedRow as error:
                    damage = error
        except DamagedRow as error:
            damage = error
        if damage:
            self.skip_damaged(line, damage)
        elif meaning is None:
            self.skipped[OTHER] += 1

    def skip_damaged(self, line: int, problem: object) -> None:
        self.skipped[DAMAGED] += 1
        if len(self._warnings) < WARNINGS_SHOWN:
            self._warnings.append(f"{self.name}, line {line}: {problem}; skipped.")
        elif self.skipped[DAMAGED] > MAX_DAMAGED:
            raise over_limit(f"{self.name}, line {line}", f"{MAX_DAMAGED:,} damaged rows")

    def resolve_unit(self, given: Unit | None) -> None:
        """Decides the unit, now that all the numbers are known, and makes the readings."""
        self.unit = self._unit_of_numbers(given)
        factor, most = (MGDL_PER_MMOL, MAX_MMOL * MGDL_PER_MMOL) if self.unit == "mmol" else (1.0, MAX_MGDL)
        in_mgdl = {value: round(value * factor, 6) for value in set(self._values) if value is not None}
        if self.unit == "mmol" and len(self._values) >= FEW_READINGS and len(in_mgdl) > 1 and _all_whole(in_mgdl):
            self._doubts.append(f"{self.name}: no mmol/L value has a decimal. Did a decimal comma split them in two?")
        lines, self.reading_lines = self.reading_lines, array("q")
        for place, (line, time, value) in enumerate(zip(lines, self._times, self._values, strict=True)):
            limit = self._limits.get(place)
            glucose = LIMIT_MGDL[cast(Limit, limit)] if value is None else in_mgdl[value]
            if MIN_MGDL - 0.2 <= glucose <= most:  # 1.1 mmol/L, the lowest that any sensor gives, is 19.8
                self.readings.append(Reading(time, glucose, limit))
                self.reading_lines.append(line)
            else:
                self.skip_damaged(line, f"a glucose of {value:g} is an error code or a slip")
        self._times, self._values = [], []
        self.others += [(line, Calibration(time, value * factor)) for line, time, value in self._sticks]

    def _enter(self, line: int, time: datetime, meaning: str, cell: str) -> None:
        if meaning == GLUCOSE:
            value = cells.number(cell)
            if value is None:
                if not (beyond := cells.beyond_range(cell)):
                    raise DamagedRow("not a glucose value", cell)
                self._limits[len(self._values)], value = beyond
            elif cell[-1] in "lL" and (unit := cells.unit_in(cell)):
                self.unit = self.unit or unit
                if unit != self.unit:
                    value = value * MGDL_PER_MMOL if unit == "mmol" else value / MGDL_PER_MMOL
            self._times.append(time)
            self._values.append(value)
            self.reading_lines.append(line)
        elif meaning in MOST:
            amount = cells.count(cell) if meaning == "steps" else cells.number(cell)
            if amount is None or not 0 <= amount <= MOST[meaning]:
                raise DamagedRow(f"not an amount of {meaning}", cell)
            if amount or meaning in ("basal", "steps"):
                self.others.append((line, Treatment(time, cast(TreatmentKind, meaning), amount)))
        else:
            self.skipped[meaning] += 1
            if meaning == CALIBRATION and (value := cells.number(cell)) and 0 < value <= MAX_MGDL:
                self._sticks.append((line, time, value))

    def _unit_of_numbers(self, given: Unit | None) -> Unit | None:
        values = sorted(value for value in self._values if value is not None and value > 0)
        if not values:
            return self.unit or given or ("mgdl" if self._values else None)
        middle = values[len(values) // 2]
        if middle > MAX_MMOL or (middle >= MIN_MGDL and values[-1] > MAX_MMOL):
            found: Unit = "mgdl"
        elif middle < MIN_MMOL:
            raise InputError(f"{self.name}: the median glucose is {middle:g}, which is neither mg/dL nor mmol/L.")
        elif middle < MIN_MGDL or self.unit == "mmol":
            found = "mmol"
        elif given:
            return given
        elif self.unit and _all_whole(values):
            return self.unit
        else:
            raise InputError(
                f"{self.name}: glucose near {middle:g} is either very low in mg/dL or very high in mmol/L. "
                "Add --unit mgdl or --unit mmol."
            )
        claimed = self.unit or given
        if claimed and found not in (self.unit, given):
            raise InputError(
                f"{self.name}: the median glucose is {middle:g}, which looks like {UNIT_LABELS[found]}, but "
                f"{'the file' if self.unit else '--unit'} says {UNIT_LABELS[claimed]}. "
                f"If the numbers are {UNIT_LABELS[found]}, add --unit {found}."
            )
        return found


def _all_whole(values: Iterable[float]) -> bool:
    return all(value.is_integer() for value in values)
