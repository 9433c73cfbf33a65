"""The SiDiary CSV of xDrip+, which is mg/dL whatever the app shows."""

from collections.abc import Iterator
from datetime import UTC, datetime

from firmware_bridge.dexcom_codes import FIRST_LOW, LOW, Xdrip38Rule
from firmware_bridge.files.cells import number
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, cell, columns
from firmware_bridge.files.parsed_file import CALIBRATION, ERROR_CODE, GLUCOSE, LONG_ACTING, DatedCell, insulin_meaning


def column_map(header: Header) -> ColumnMap | None:
    day, time, glucose = map(header.find, ("^day$", "^time$", "^udt cgms$"))
    if day is None or time is None or glucose is None:
        return None
    bolus, remark = header.find("^bolus$"), header.find("^remark$")
    plain = columns({header.find("^bg level$"): CALIBRATION, header.find("^ch gr$"): "carbs"})
    rule_for_38 = Xdrip38Rule()

    def reading(at: datetime, text: str) -> DatedCell:
        value = number(text)
        if value is None:
            return at, GLUCOSE, text
        fault = rule_for_38.is_fault(at.replace(tzinfo=UTC).timestamp(), value)
        if fault or value < FIRST_LOW:
            return at, ERROR_CODE, text
        return at, GLUCOSE, "LOW" if value <= LOW else text

    def entries(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        if row[glucose]:
            yield reading(at, row[glucose])
        yield from plain(at, row)
        if dose := cell(row, bolus):  # only a note can mark a dose as long-acting
            note = "" if remark is None else " ".join(row[remark:])
            yield at, LONG_ACTING if insulin_meaning(note) == LONG_ACTING else "bolus", dose

    return ColumnMap("xDrip+", (day, time), entries, "mgdl", usual_order="dmy", long_rows=True)
