"""JSON read a record at a time, so that a file of years fits in memory and one broken record costs only itself."""

import json
import re
from collections.abc import Iterable, Iterator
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
RECORDS_TO_TELL_FORMAT = 200
MAX_TOKEN_LENGTH = 16  # an error this near the end of the text may be a number or word that goes on


def read_json(file: InputFile, options: ReadOptions) -> list[ParsedFile]:
    with file.text() as text:
        records = _Scanner(file.name, text).records()
        first = list(islice(records, RECORDS_TO_TELL_FORMAT))
        if not first:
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
        self._name = name
        self._stream = stream
        self._decoder = json.JSONDecoder(parse_int=float)  # Python refuses an integer of thousands of digits
        self._text = ""
        self._at = 0
        self._line = 1

    def records(self) -> Iterator[tuple[int, Any]]:
        """Each with its line; None where the JSON is broken."""
        for _ in range(MAX_ROWS):
            if not self._find_record():
                return
            record, end = self._decode_record()
            if self._text.count("{", self._at, end) + self._text.count("[", self._at, end) > MAX_DEPTH:
                self._check_depth(record)
            for each in _unwrapped(record):
                yield self._line, each
            self._move_to(end)
        raise over_limit(self._name, f"{MAX_ROWS:,} lines or records")

    def _decode_record(self) -> tuple[Any, int]:
        """The record and where it ends. A broken one is None, and ends where the next seems to begin."""
        while True:
            try:
                return self._decoder.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._too_deep() from None
            except json.JSONDecodeError as error:
                may_go_on = error.msg.startswith("Unterminated") or error.pos > len(self._text) - MAX_TOKEN_LENGTH
                if not (may_go_on and self._read_more()):
                    next_record = self._text.find("{", max(error.pos, self._at + 1))
                    return None, next_record if next_record >= 0 else len(self._text)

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
        self._at = end

    def _read_more(self) -> bool:
        unread = len(self._text) - self._at
        if unread > MAX_JSON_RECORD_BYTES:
            raise over_limit(f"{self._name}, line {self._line}", f"{MAX_JSON_RECORD_BYTES // MIB} MiB for one record")
        more = self._stream.read(max(CHUNK, unread))
        if more:
            self._text = self._text[self._at :] + more
            self._at = 0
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


def _unwrapped(record: Any) -> Iterable[Any]:
    if not isinstance(record, dict) or "type" in record:
        return [record]
    lists = [record[key] for key in WRAPPERS if isinstance(record.get(key), list)]
    return chain(*lists) if lists else [record]
