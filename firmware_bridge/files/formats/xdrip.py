"""The SiDiary CSV of xDrip+, which is mg/dL whatever the app shows."""

from collections.abc import Iterator
from datetime import UTC, datetime

from firmware_bridge.dexcom_codes import FIRST_LOW, HIGH, LOW, Xdrip38Rule
from firmware_bridge.files.cells import number
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, read_by_column
from firmware_bridge.files.meanings import CALIBRATION, ERROR_CODE, GLUCOSE, LONG_ACTING, DatedCell, insulin_meaning


def column_map(header: Header) -> ColumnMap | None:
    day = header.find("^day$")
    time = header.find("^time$")
    glucose = header.find("^udt cgms$")
    if day is None or time is None or glucose is None:
        return None
    remark = header.find("^remark$")
    meanings = {
        glucose: GLUCOSE,
        header.find("^bg level$"): CALIBRATION,
        header.find("^ch gr$"): "carbs",
        header.find("^bolus$"): "bolus",
    }
    read_columns = read_by_column(meanings)
    rule_for_38 = Xdrip38Rule()

    def reading(at: datetime, text: str) -> DatedCell:
        value = number(text)
        if value is None:
            return at, GLUCOSE, text
        is_fault = rule_for_38.is_fault(at.replace(tzinfo=UTC).timestamp(), value)
        if is_fault or value < FIRST_LOW:
            return at, ERROR_CODE, text
        if value <= LOW:
            return at, GLUCOSE, "LOW"
        return at, GLUCOSE, "HIGH" if value == HIGH else text

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for _, meaning, text in read_columns(at, row):
            if meaning == GLUCOSE:
                yield reading(at, text)
            elif meaning == "bolus" and remark is not None and insulin_meaning(" ".join(row[remark:])) == LONG_ACTING:
                yield at, LONG_ACTING, text  # only a note can say so, and the app does not quote its separators
            else:
                yield at, meaning, text

    return ColumnMap("xDrip+", (day, time), meanings, read_row, "mgdl", usual_order="dmy", long_rows=True)
