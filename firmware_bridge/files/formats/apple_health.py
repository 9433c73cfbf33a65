"""Apple Health's `export.xml`, which can be gigabytes of other records.

It is searched a piece at a time, and not parsed as XML. That is far quicker, and many real exports are no valid XML:
they have broken declarations, control characters or repeated attributes.
"""

import re
from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from statistics import median_low

from firmware_bridge.files.cells import DamagedRow, with_unit
from firmware_bridge.files.containers import InputFile
from firmware_bridge.files.dates import Dates
from firmware_bridge.files.meanings import BASAL_DOSE, FINGER_STICK, GLUCOSE, NOT_GRAMS, UNKNOWN_INSULIN, DatedCell
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.size_limits import GIB, MAX_APPLE_HEALTH_BYTES, MAX_ROWS, MIB, over_limit
from firmware_bridge.recording import ReadOptions

FORMAT = "Apple Health"
RECORD_START = "<Record"
WANTED_TYPE = re.compile(r"Identifier(BloodGlucose|DietaryCarbohydrates|InsulinDelivery)[\"']")
RECORD_TAG = re.compile(r"""<Record((?:\s++[^\s=<>/]++(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'))?)*+)\s*+(/?)>""")
ATTRIBUTE = re.compile(r"""\s([^\s=<>]++)\s*+=\s*+(["'])(.*?)\2""", re.DOTALL)
INSULIN_REASONS = {"1": BASAL_DOSE, "2": "bolus"}  # HealthKit's HKInsulinDeliveryReason

MAX_RECORD_CHARACTERS = 1 << 14
MIN_CARRIED_CHARACTERS = 256  # into the next piece, so that no tag's name is divided
MAX_SOURCES = 100
MAX_SENSOR_SPACING = timedelta(minutes=20)
MIN_PROGRESS_STEP = 32 * MIB


def read_apple_health(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    """One part for each app or device. The one with the most readings comes first, so it stands where they overlap."""
    whole = ParsedFile(file.name, FORMAT)
    sources: dict[str, ParsedFile] = {}
    dates = Dates(file.name, list)
    for count, (line, text) in enumerate(_wanted_records(file, whole, options)):
        tag = RECORD_TAG.match(text)
        if tag is None:
            whole.skip_damaged(line, "not a whole record")
            continue
        record = _attributes(tag[1])
        source = record.get("sourceName", "")
        if source not in sources:
            sources[source] = ParsedFile(file.name, FORMAT)
        if count >= MAX_ROWS or len(sources) > MAX_SOURCES:
            raise over_limit(file.name, f"{MAX_ROWS:,} records of glucose, carbs or insulin from {MAX_SOURCES} apps")
        children = "" if tag[2] else text[tag.end() :].partition("</Record")[0]
        sources[source].add_row(line, _cells(record, _metadata(children), dates))
    for source_part in sources.values():
        source_part.resolve_unit(options.unit)
        _drop_meter_values(source_part)
    return [*sorted(sources.values(), key=lambda part: -len(part.readings)), whole]


def _wanted_records(file: InputFile, whole: ParsedFile, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """Each one's line and text, up to the next record."""
    line = 1
    piece = ""
    for piece in _pieces(file, options):
        counted_to = 0
        for found in WANTED_TYPE.finditer(piece):
            start = piece.rfind(RECORD_START, max(found.start() - MAX_RECORD_CHARACTERS, 0), found.start())
            if start < counted_to or "/>" in piece[start : found.start()]:  # the type is some other element's
                continue
            line += piece.count("\n", counted_to, start)
            counted_to = start + 1
            end = piece.find(RECORD_START, found.end(), start + MAX_RECORD_CHARACTERS)
            yield line, piece[start : end if end >= 0 else start + MAX_RECORD_CHARACTERS]
        line += piece.count("\n", counted_to)
    if "</HealthData" not in piece:
        whole.skip_damaged(line, "the export breaks off, and all that follows is lost")


def _pieces(file: InputFile, options: ReadOptions) -> Iterator[str]:
    """The text in pieces that divide no record. The last one holds the file's end."""
    progress_step = max(MIN_PROGRESS_STEP, (file.size or 0) // 10)
    next_progress = progress_step
    done = 0
    rest = ""
    with file.text() as stream:
        while more := stream.read(MIB):
            text = rest + more
            cut = text.rfind(RECORD_START, -MAX_RECORD_CHARACTERS)
            if cut < 0:
                cut = -MIN_CARRIED_CHARACTERS
            yield text[:cut]
            rest = text[cut:]
            done += len(more)
            if done > MAX_APPLE_HEALTH_BYTES:
                raise over_limit(file.name, f"{MAX_APPLE_HEALTH_BYTES // GIB} GiB, unpacked")
            if options.progress and done >= next_progress:
                of_all = f" of {file.size // MIB:,}" if file.size else ""
                options.progress(f"Reading {file.name}: {done // MIB:,}{of_all} MiB")
                next_progress += progress_step
    yield rest


def _attributes(text: str) -> dict[str, str]:
    return {name: value for name, _, value in ATTRIBUTE.findall(text)}


def _metadata(children: str) -> dict[str, str]:
    entries = map(_attributes, children.split("<MetadataEntry")[1:])
    return {entry.get("key", "").replace("MetadataKey", ""): entry.get("value", "") for entry in entries}


def _cells(record: dict[str, str], metadata: dict[str, str], dates: Dates) -> Iterator[DatedCell]:
    time = dates.read(record.get("startDate", ""))
    kind = record.get("type", "")
    value = record.get("value", "")
    unit = record.get("unit", "")
    if time.tzinfo is None:
        raise DamagedRow("a time without its offset", record["startDate"])
    if kind.endswith("BloodGlucose"):
        is_typed = metadata.get("HKWasUserEntered") == "1"
        yield time, FINGER_STICK if is_typed else GLUCOSE, with_unit(value, unit)
    elif kind.endswith("DietaryCarbohydrates"):
        yield time, "carbs" if unit == "g" else NOT_GRAMS, value
    elif kind.endswith("InsulinDelivery"):
        yield time, INSULIN_REASONS.get(metadata.get("HKInsulinDeliveryReason", ""), UNKNOWN_INSULIN), value


def _drop_meter_values(source: ParsedFile) -> None:
    """A meter's app writes the same records as a sensor's. Only their spacing tells them apart."""
    times = sorted({reading.time for reading in source.readings})
    intervals = [later - earlier for earlier, later in pairwise(times)]
    if not intervals or median_low(intervals) > MAX_SENSOR_SPACING:
        source.skipped[FINGER_STICK] += len(source.readings)
        source.readings = []
