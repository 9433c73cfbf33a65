"""Small files for the tests, and short views of what was read."""

import io
import zipfile
from datetime import datetime, timedelta

from openpyxl import Workbook

from firmware_bridge.events import Reading, Treatment

START = datetime(2024, 3, 4, 23, 0)


def series(count, start=START, minutes=5, first=100, rise=1):
    return [(start + timedelta(minutes=minutes * step), first + rise * step) for step in range(count)]


def tidy(points):
    return "time,glucose_mgdl\n" + "".join(f"{time.isoformat()},{value}\n" for time, value in points)


def points(recording):
    return [(e.time, e.limit or round(e.glucose_mgdl, 1)) for e in recording.events if isinstance(e, Reading)]


def values(recording):
    return [value for _, value in points(recording)]


def treatments(recording):
    return [(f"{e.time:%H:%M}", e.kind, round(e.amount, 3)) for e in recording.events if isinstance(e, Treatment)]


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()
