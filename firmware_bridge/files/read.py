"""One person's files in, one recording out."""

import gc
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading, Treatment
from firmware_bridge.files.dates import UnknownDateOrder
from firmware_bridge.files.documents import NOT_TEXT, Document, Unrecognised, name_of, open_documents
from firmware_bridge.files.ledger import Ledger
from firmware_bridge.files.merge import DISAGREES, merge
from firmware_bridge.files.people import files_in, find_people, person_in
from firmware_bridge.files.table import read_text_table, read_workbook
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

NO_OPTIONS = ReadOptions()


def read_recording(paths: Iterable[str | Path], options: ReadOptions = NO_OPTIONS) -> Recording:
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


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Every event made here is kept, so looking through them for garbage, again and again, is a quarter of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def read_anything(paths: Iterable[str | Path], options: ReadOptions = NO_OPTIONS) -> Recording:
    """As `read_recording`, but a known format with no readings is no failure."""
    paths = list(paths)
    name = ", ".join(map(name_of, paths))
    with ExitStack() as stack:
        documents = []
        for path in paths:
            is_folder = str(path) != "-" and Path(path).is_dir()
            for file in files_in(Path(path)) if is_folder else [path]:
                documents += stack.enter_context(open_documents(file, is_member=is_folder))
        people = sorted({person for document in documents if (person := person_in(Path(document.name)))})
        if len(people) > 1:
            raise InputError(f"{name}: these are the files of several people, such as {people[0]} and {people[1]}.")
        ledgers, warnings = _read_all(documents, options)
    if not ledgers:
        raise InputError(" ".join([f"{name}: nothing in it is a recording.", *warnings[:1]]))
    with_readings = [ledger for ledger in ledgers if ledger.readings] or ledgers
    unit = next((ledger.unit for ledger in with_readings if ledger.unit), None)
    skipped = sum((ledger.skipped for ledger in ledgers), Counter[str]({"unknown file": len(warnings)}))
    warnings += [warning for ledger in ledgers for warning in ledger.warnings]
    events = merge(ledgers, options.timezone, skipped)
    if skipped[DISAGREES]:
        warnings.append(
            f"{name}: {skipped[DISAGREES]:,} readings disagree with an earlier file's at the same time, "
            "and were skipped. Are these one person's files, on one clock?"
        )
    formats = " + ".join(dict.fromkeys(ledger.format for ledger in ledgers))
    return Recording(name, formats, events, unit, dict((+skipped).most_common()), warnings)


def _read_all(documents: list[Document], options: ReadOptions) -> tuple[list[Ledger], list[str]]:
    """The ledgers in the documents' order, and a warning for each member of a zip or folder that is something else."""
    found: dict[int, list[Ledger]] = {}
    undecided, unknown = [], []
    for position, document in enumerate(documents):
        try:
            found[position] = _read(document, options)
        except UnknownDateOrder:
            undecided.append(position)
        except Unrecognised as error:
            if not document.is_member:
                raise
            unknown.append(str(error))
    orders = {ledger.date_order for ledgers in found.values() for ledger in ledgers} - {None}
    for position in undecided:  # one person writes dates one way
        order = next(iter(orders)) if len(orders) == 1 else None
        found[position] = _read(documents[position], replace(options, date_order=order))
    return [ledger for position in sorted(found) for ledger in found[position]], unknown


def _read(document: Document, options: ReadOptions) -> list[Ledger]:
    match document.sort:
        case "table":
            return read_text_table(document, options)
        case "xlsx":
            return read_workbook(document, options)
        case "json":
            from firmware_bridge.files.records import read_json

            return read_json(document, options)
        case "xml":
            from firmware_bridge.files.formats.ohio import read_ohio

            return [read_ohio(document, options)]
    what = next(name for magic, name in NOT_TEXT.items() if document.head.startswith(magic))
    raise Unrecognised(f"{document.name}: this is {what}. Export or save the readings as CSV.")
