"""The three open data sets that the shipped model learns from, each in its own layout and with its own flaws."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.files.cells import number
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell, columns
from firmware_bridge.files.parsed_file import GLUCOSE, LONG_ACTING, DatedCell

MAX_MGDL = 600
MAX_AZT1D_RATE = 7  # above it a rate has lost its decimal point: 857 is 0.857
MAX_UOM_BOLUS = 60  # above it is one long-acting dose that was logged as a bolus
UOM_BIN_S = 900


def column_map(header: Header) -> ColumnMap | None:
    return _azt1d(header) or _uom(header) or _brist1d(header)


def _azt1d(header: Header) -> ColumnMap | None:
    time, glucose, basal = map(header.find, ("^event ?date ?time$", "^cgm$|^readings cgm bgm$", "^basal$"))
    bolus = header.find("^total ?bolus ?insulin ?delivered$")
    if time is None or bolus is None:
        return None
    plain = columns({glucose: GLUCOSE, bolus: "bolus", header.find("^carb ?size$"): "carbs"})

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        yield from plain(at, row)
        if (rate := number(cell(row, basal))) is not None:  # what the whole hour delivered, so known only at its end
            hour_end = at.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
            yield hour_end, "basal", str(rate / 1000 if rate > MAX_AZT1D_RATE else rate)

    return ColumnMap("AZT1D", (time,), entries, "mgdl", twin_s=0, cleaning=_clean)


def _uom(header: Header) -> ColumnMap | None:
    """A file for each kind of data. The dates are day first, though the set's notes say otherwise."""
    time = header.find("^(bg|meal|bolus|basal|activity) ts$")
    if time is None:
        return None
    bolus, kind, steps, duration = map(header.find, ("^bolus dose$", "^insulin kind$", "^step count$", "^duration s$"))
    glucose, basal, activity = map(header.find, ("^value$", "^basal dose$", "^activity type$"))
    plain = columns({glucose: GLUCOSE, header.find("^carbs g$"): "carbs", bolus: "bolus", basal: "basal"})
    bins: dict[datetime, dict[str, float]] = defaultdict(dict)

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        if cell(row, kind) == "L" or (number(cell(row, bolus)) or 0) > MAX_UOM_BOLUS:
            yield at, LONG_ACTING, ""
        elif (count := number(cell(row, steps))) is not None:  # a row for each activity: this is their sum so far
            end = at + timedelta(seconds=min(abs(number(cell(row, duration)) or UOM_BIN_S), 86400))
            bins[end][cell(row, activity)] = count
            yield end, "steps", f"{sum(bins[end].values()):.0f}"
        else:
            yield from plain(at, row)

    return ColumnMap(
        "T1D-UOM", (time,), entries, None if glucose is None else "mmol", usual_order="dmy", twin_s=0, cleaning=_clean
    )


def _brist1d(header: Header) -> ColumnMap | None:
    """Glucose only: the set's own `insulin` column adds basal and bolus together."""
    if header.names[:4] == ["timestamp", "bg", "insulin", "carbs"] and "device" in header.names:
        return ColumnMap("BrisT1D", (0,), columns({1: GLUCOSE}), "mmol", twin_s=0, cleaning=_clean)
    if header.cells == ["timestamp", "glucose_value_mg_dl"]:
        return ColumnMap("BrisT1D", (0,), columns({1: GLUCOSE}), "mgdl", twin_s=0, cleaning=_clean)
    return None


def _clean(events: list[Event]) -> list[Event]:
    """Leaves one value of a kind at each instant, and nothing outside the span of the readings."""
    kept: list[Event] = []
    for _, group in groupby(events, key=lambda event: event.instant):
        together = list(group)
        for kind in ("carbs", "bolus", "basal", "steps"):
            if alike := [event for event in together if isinstance(event, Treatment) and event.kind == kind]:
                amounts = [event.amount for event in alike]
                amount = {"basal": amounts[-1], "steps": max(amounts)}.get(kind, round(sum(amounts), 6))
                kept.append(replace(alike[0], amount=amount))
        readings = [event for event in together if isinstance(event, Reading) and event.glucose_mgdl <= MAX_MGDL]
        if len(readings) == 1:
            kept.append(replace(readings[0], glucose_mgdl=round(readings[0].glucose_mgdl, 1)))
    span = [event.instant for event in kept if isinstance(event, Reading)]
    return [event for event in kept if span[0] <= event.instant <= span[-1]] if span else kept
