"""Nightscout's `entries.csv` and `entries.tsv`, which have no header. Their rows mean what its JSON entries mean."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import UTC
from itertools import islice
from typing import Any

from firmware_bridge.files.cells import DamagedRow, bare, count, is_blank
from firmware_bridge.files.column_map import TableRow
from firmware_bridge.files.dates import Dates, is_stamp
from firmware_bridge.files.formats import nightscout_json
from firmware_bridge.files.meanings import GLUCOSE
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.table_rows import NumberedRows
from firmware_bridge.recording import ReadOptions

FIELDS = ("dateString", "date", "sgv", "direction", "device")
MILLISECONDS = r"\d{13}([.,]\d+)?|1(\W\d{3}){4}|1[.,]\d+e\+12"  # a spreadsheet may have grouped or rounded them
DIRECTION = r"flat|(forty ?five|single|double|triple) ?(up|down)|none|not.?computable|rate.?out.?of.?range"
MAX_ROWS_TRIED = 100


def read_entries_table(name: str, rows: Callable[[], NumberedRows], options: ReadOptions) -> ParsedFile | None:
    """None if it is some other table."""
    with closing(rows()) as top:
        first_line = next((line for line, row in islice(top, MAX_ROWS_TRIED) if row and _is_entry(row)), None)
    if first_line is None:
        return None
    dates = Dates(name, lambda: (row[0] for _, row in rows() if row), options.date_order)

    def records() -> Iterator[tuple[int, dict[str, Any] | None]]:
        for line, row in rows():
            if line >= first_line or (row and any(map(is_stamp, row[:1]))):
                yield line, _record(row, dates) if row else None

    parsed = nightscout_json.read(name, records(), options)
    parsed.columns = {"column 2": "time", "column 3": GLUCOSE}
    return parsed


def _is_entry(row: TableRow) -> bool:
    if len(row) < 3 or not re.fullmatch(MILLISECONDS, bare(row[1]), re.IGNORECASE):
        return False
    direction = row[3] if len(row) > 3 else ""
    is_direction = is_blank(direction) or re.fullmatch(DIRECTION, direction, re.IGNORECASE) is not None
    return is_direction and count(row[2]) is not None


def _record(row: TableRow, dates: Dates) -> dict[str, Any]:
    record: dict[str, Any] = dict(zip(FIELDS, map(bare, row), strict=False))
    if not is_stamp(record.get("date", "")):
        record["date"] = None
        with suppress(DamagedRow):  # without a time, the record is reported as damaged later
            time = dates.read(record["dateString"])
            record["date"] = time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000
    if record.get("sgv") == "":  # a finger stick or a calibration
        del record["sgv"]
    else:
        record["type"] = "sgv"
    return record
