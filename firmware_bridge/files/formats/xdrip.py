"""The SiDiary CSV of xDrip+, which is mg/dL whatever the app shows."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from firmware_bridge.dexcom_codes import FIRST_LOW, LOW
from firmware_bridge.files.cells import number
from firmware_bridge.files.layout import Header, Layout, Row, cell, columns
from firmware_bridge.files.ledger import CALIBRATION, ERROR_CODE, GLUCOSE, LONG_ACTING, Entry, insulin_meaning
from firmware_bridge.nightscout.records import CONTEXT_S, XDRIP_FAULT, XDRIP_FAULT_FROM_MGDL


def layout(header: Header) -> Layout | None:
    day, time, glucose = map(header.find, ("^day$", "^time$", "^udt cgms$"))
    if day is None or time is None or glucose is None:
        return None
    bolus, remark = header.find("^bolus$"), header.find("^remark$")
    plain = columns({header.find("^bg level$"): CALIBRATION, header.find("^ch gr$"): "carbs"})
    well_above_low_at = datetime.min

    def reading(at: datetime, text: str) -> Entry:
        nonlocal well_above_low_at
        value = number(text)
        if value is None:
            return at, GLUCOSE, text
        since = abs(at.replace(tzinfo=None) - well_above_low_at)
        fault = value == XDRIP_FAULT and since <= timedelta(seconds=CONTEXT_S)
        if value >= FIRST_LOW:
            well_above_low_at = at.replace(tzinfo=None) if fault or value >= XDRIP_FAULT_FROM_MGDL else datetime.min
        if fault or value < FIRST_LOW:
            return at, ERROR_CODE, text
        return at, GLUCOSE, "LOW" if value <= LOW else text

    def entries(at: datetime, row: Row) -> Iterator[Entry]:
        if row[glucose]:
            yield reading(at, row[glucose])
        yield from plain(at, row)
        if dose := cell(row, bolus):  # only a note can mark a dose as long-acting
            note = "" if remark is None else " ".join(row[remark:])
            yield at, LONG_ACTING if insulin_meaning(note) == LONG_ACTING else "bolus", dose

    return Layout("xDrip+", (day, time), entries, "mgdl", usual_order="dmy", long_rows=True)
