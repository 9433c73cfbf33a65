"""JSON read a record at a time, so that a file of years fits in memory and one broken record costs only itself."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from firmware_bridge.files.containers import InputFile, Unrecognised
from firmware_bridge.files.formats import JSON_FORMATS, modules
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.size_limits import CHUNK, MAX_DEPTH, MAX_JSON_RECORD_BYTES, MAX_ROWS, MIB, over_limit
from firmware_bridge.recording import ReadOptions

BETWEEN_RECORDS = re.compile(r"[\s,\]\ufeff]*")
LIST_START = re.compile(r"\[(?=\s*[^\s\[])")
WRAPPERS = ("result", "entries", "treatments", "data")
SNIFFED = 200


def read_json(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    with file.text() as text:
        records = _Scanner(file.name, text).records()
        if not (first := list(islice(records, SNIFFED))):
            return []  # such as the treatments of someone who logs none
        for module in modules(JSON_FORMATS):
            if any(isinstance(record, dict) and module.knows(record) for _, record in first):
                return [module.read(file.name, chain(first, records), options)]
    held = "neither Nightscout entries or treatments nor Tidepool data"
    if all(record is None for _, record in first):
        held = f"nothing readable from line {first[0][0]} on"
    raise Unrecognised(f"{file.name}: this JSON holds {held}.")


class _Scanner:
    """Takes one list, several lists in a row, a record on each line, or lists wrapped in an object."""

    def __init__(self, name: str, stream: IO[str]) -> None:
        self._name, self._stream = name, stream
        self._text, self._at, self._line = "", 0, 1

    def records(self) -> Iterator[tuple[int, Any]]:
        """Each with its line; None where the JSON is broken."""
        decode = json.JSONDecoder(parse_int=float).raw_decode
        for _ in range(MAX_ROWS):
            if not self._find_record():
                return
            while True:
                try:
                    record, end = decode(self._text, self._at)
                except RecursionError:
                    raise self._too_deep() from None
                except json.JSONDecodeError as error:
                    cut = error.msg.startswith("Unterminated") or error.pos > len(self._text) - 16
                    if cut and self._read_more():
                        continue
                    next_record = self._text.find("{", max(error.pos, self._at + 1))
                    record, end = None, next_record if next_record >= 0 else len(self._text)
                break
            if self._text.count("{", self._at, end) + self._text.count("[", self._at, end) > MAX_DEPTH:
                self._check_depth(record)
            wrapped = [
                record[key] for key in WRAPPERS if isinstance(record, dict) and isinstance(record.get(key), list)
            ]
            for each in chain(*wrapped) if wrapped and "type" not in record else [record]:
                yield self._line, each
            self._move_to(end)
        raise over_limit(self._name, f"{MAX_ROWS:,} lines or records")

    def _find_record(self) -> bool:
        while True:
            if len(self._text) - self._at < CHUNK // 2:
                self._read_more()
            skip = LIST_START.match(self._text, self._at) or BETWEEN_RECORDS.match(self._text, self._at)
            if not skip or skip.end() == self._at:
                return self._at < len(self._text)
            self._move_to(skip.end())

    def _move_to(self, end: int) -> None:
        self._line += self._text.count("\n", self._at, end)
        self._text, self._at = (self._text[end:], 0) if end > 2 * CHUNK else (self._text, end)

    def _read_more(self) -> bool:
        unread = len(self._text) - self._at
        if unread > MAX_JSON_RECORD_BYTES:
            raise over_limit(f"{self._name}, line {self._line}", f"{MAX_JSON_RECORD_BYTES // MIB} MiB for one record")
        if more := self._stream.read(max(CHUNK, unread)):
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _check_depth(self, record: Any) -> None:
        level = [record]
        for _ in range(MAX_DEPTH):
            inside = chain.from_iterable(each.values() if isinstance(each, dict) else each or () for each in level)
            level = [each for each in inside if isinstance(each, dict | list)]
        if level:
            raise self._too_deep()

    def _too_deep(self) -> Exception:
        return over_limit(f"{self._name}, line {self._line}", f"{MAX_DEPTH} levels of nesting")
