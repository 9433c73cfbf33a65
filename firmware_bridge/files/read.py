"""One person's files in, one recording out."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading, Treatment
from firmware_bridge.files.cells import quoted
from firmware_bridge.files.containers import (
    NOT_TEXT,
    InputFile,
    Unrecognised,
    archive_errors,
    name_of,
    open_input_files,
)
from firmware_bridge.files.dates import UnknownDateOrder
from firmware_bridge.files.merge import DISAGREES, merge
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.people import files_in, find_people, person_in
from firmware_bridge.files.table_reader import read_text_table, read_workbook
from firmware_bridge.recording import ReadOptions, Recording

__all__ = [
    "ReadOptions",
    "Recording",
    "find_people",
    "has_readings",
    "read_anything",
    "read_recording",
    "without_readings",
]

AnyPath = str | os.PathLike[str]

NO_OPTIONS = ReadOptions()


def read_recording(paths: AnyPath | Iterable[AnyPath], options: ReadOptions = NO_OPTIONS) -> Recording:
    """Files or folders of any known format, with `-` for standard input. They must hold a reading."""
    recording = read_anything(paths, options)
    if not has_readings(recording):
        raise InputError(without_readings(recording))
    return recording


def has_readings(recording: Recording) -> bool:
    return any(isinstance(event, Reading) for event in recording.events)


def without_readings(recording: Recording) -> str:
    """Says what it holds instead, and the first thing that was wrong in it."""
    held = Counter[str](event.kind for event in recording.events if isinstance(event, Treatment))
    held.update(recording.skipped)
    contents = ", ".join(f"{what} ({count:,})" for what, count in held.items()) or "only a header"
    message = f"{recording.name}: no sensor readings (read as {recording.format}). Found instead: {contents}."
    return " ".join([message, *recording.warnings[:1]])


def read_anything(paths: AnyPath | Iterable[AnyPath], options: ReadOptions = NO_OPTIONS) -> Recording:
    """As `read_recording`, but a known format with no readings is no failure."""
    given = [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
    name = ", ".join(map(name_of, given))
    with ExitStack() as stack:
        input_files = []
        for path in given:
            is_folder = path != "-" and Path(path).is_dir()
            for member in files_in(Path(path)) if is_folder else [path]:
                input_files += stack.enter_context(open_input_files(member, is_member=is_folder))
        people = sorted(filter(None, {person_in(Path(file.name)) for file in input_files}))
        if len(people) > 1:
            raise InputError(f"{name}: these are the files of several people, such as {people[0]} and {people[1]}.")
        parts, unknown_files = _read_all(input_files, options)
    if not parts:
        raise InputError(" ".join([f"{name}: nothing in it is a recording.", *unknown_files[:1]]))
    return _recording(name, parts, unknown_files, options)


def _recording(name: str, parts: list[ParsedFile], unknown_files: list[str], options: ReadOptions) -> Recording:
    with_readings = [part for part in parts if part.readings] or parts
    unit = next((part.unit for part in with_readings if part.unit), None)
    formats = " + ".join(dict.fromkeys(part.format for part in parts))
    skipped = Counter({"unknown file": len(unknown_files)})
    warnings = list(unknown_files)
    columns: dict[str, str] = {}
    left_out: list[str] = []
    for part in parts:
        skipped.update(part.skipped)
        warnings += part.warnings
        columns |= part.columns
        left_out += part.columns_left_out
    for named in options.columns:
        if not any(named in part.named_columns_found for part in parts):
            raise InputError(f"{name}: --column names {quoted(named.name)}, but no header has it. Check its spelling.")
    events = merge(parts, options.timezone, skipped)
    if skipped[DISAGREES]:
        warnings.append(
            f"{name}: {skipped[DISAGREES]:,} readings disagree with an earlier file's at the same time, "
            "and were skipped. Are these one person's files, on one clock?"
        )
    counts = {reason: count for reason, count in skipped.most_common() if count > 0}
    return Recording(
        name, formats, events, unit, counts, list(dict.fromkeys(warnings)), columns, list(dict.fromkeys(left_out))
    )


def _read_all(input_files: list[InputFile], options: ReadOptions) -> tuple[list[ParsedFile], list[str]]:
    """What they hold, in their order, and a warning for each member of a zip or folder that is something else."""
    found: dict[int, list[ParsedFile]] = {}
    undecided = []
    unknown = []
    for position, file in enumerate(input_files):
        try:
            found[position] = _read(file, options)
        except UnknownDateOrder:
            undecided.append(position)
        except Unrecognised as error:
            if not file.is_member:
                raise
            unknown.append(str(error))
    # One person writes dates one way, so the other files may settle it. If not, the second try raises.
    orders = {part.date_order for parts in found.values() for part in parts} - {None}
    order = orders.pop() if len(orders) == 1 else None
    for position in undecided:
        found[position] = _read(input_files[position], replace(options, date_order=order))
    return [part for position in sorted(found) for part in found[position]], unknown


def _read(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    match file.type:
        case "table":
            return read_text_table(file, options)
        case "xlsx":
            return read_workbook(file, options)
        case "json":
            from firmware_bridge.files.json_reader import read_json

            return read_json(file, options)
        case "apple_health":
            from firmware_bridge.files.formats.apple_health import read_apple_health

            with archive_errors(file.name):  # it has not been unpacked before
                return read_apple_health(file, options)
        case "xml":
            from firmware_bridge.files.formats.ohio import read_ohio

            return [read_ohio(file, options)]
    what = next(name for magic, name in NOT_TEXT.items() if file.head.startswith(magic))
    raise Unrecognised(f"{file.name}: this is {what}. Export or save the readings as CSV.")
