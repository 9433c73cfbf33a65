"""Exports whose columns have fixed names, in any order. Each of their tables is one entry here."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from firmware_bridge.files.cells import number, scaled, words
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell, read_by_column
from firmware_bridge.files.meanings import FINGER_STICK, GLUCOSE, DatedCell
from firmware_bridge.recording import DateOrder


@dataclass(frozen=True)
class VendorTable:
    """All names are patterns for `Header.find`."""

    format: str
    marks: tuple[str, ...]  # columns that tell this table from any other
    time: tuple[str, ...]  # best first
    columns: dict[str, str]  # each name with its meaning; empty for a table of no use to us
    fallbacks: dict[str, str] = field(default_factory=dict)  # for a row in which `columns` give no such value
    factors: dict[str, float] = field(default_factory=dict)  # by meaning, into our units
    sensor_rows: tuple[str, str] | None = None  # a column and its text; other rows' glucose is a finger stick
    usual_order: DateOrder = "mdy"


EVENT_TIME = "^event ?date ?time$"
VENDOR_TABLES = (
    VendorTable(
        "Abbott Lingo",
        marks=("^measurement",),
        time=("^time of glucose reading",),
        columns={"^measurement": GLUCOSE},
    ),
    VendorTable(
        "Tandem",
        marks=("^description$", r"^readings\b"),
        time=(EVENT_TIME,),
        columns={r"^readings\b": GLUCOSE},
        sensor_rows=("^description$", "egv"),
    ),
    VendorTable(
        "Tandem",
        marks=("^insulin ?delivered$", "^completion ?(date ?time|status)"),
        time=(EVENT_TIME, "^completion ?date ?time$"),
        columns={"^carb ?size$": "carbs", "^insulin ?delivered$": "bolus"},
        fallbacks={"^bolex ?insulin ?delivered$": "bolus"},  # the extended part, which the total includes
    ),
    VendorTable(
        "Tandem",
        marks=("^commanded ?basal ?dose",),
        time=(EVENT_TIME,),
        columns={"^commanded ?basal ?dose": "basal"},
        factors={"basal": 12},  # a dose for five minutes
    ),
    VendorTable("Tandem", ("^device ?type$", "^description$", r"^bg\b"), (EVENT_TIME,), {r"^bg\b": FINGER_STICK}),
    VendorTable("Tandem", ("^event ?id$", "^iob$"), (EVENT_TIME,), {}),  # insulin on board
    VendorTable("Tandem", ("^serial ?number$", "^12( 00)? ?am$"), ("^event ?date$",), {}),  # each hour's basal again
)


def column_map(header: Header) -> ColumnMap | None:
    for table in VENDOR_TABLES:
        time = header.find(*table.time)
        if time is not None and header.has(*table.marks):
            return _map(table, header, time)
    return None


def _map(table: VendorTable, header: Header, time: int) -> ColumnMap:
    meanings = {header.find(name): meaning for name, meaning in table.columns.items()}
    fallbacks = {header.find(name): meaning for name, meaning in table.fallbacks.items()}
    read_columns = read_by_column(meanings, fallbacks)
    origin = header.find(table.sensor_rows[0]) if table.sensor_rows else None

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for _, meaning, text in read_columns(at, row):
            if meaning == GLUCOSE and table.sensor_rows and words(cell(row, origin)) != table.sensor_rows[1]:
                yield at, FINGER_STICK, text
            elif meaning in table.factors:
                yield at, meaning, scaled(text, table.factors[meaning])
            else:
                yield at, meaning, text

    glucose = next((column for column, meaning in meanings.items() if meaning == GLUCOSE), None)
    return ColumnMap(
        table.format,
        (time,),
        meanings | fallbacks,
        read_row,
        header.unit(glucose),
        usual_order=table.usual_order,
        is_metadata=lambda row: not table.columns and any(map(number, row)),
    )
