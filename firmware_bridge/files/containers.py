"""Opens files, pipes, gzip and zip, and tells each file's type by its content."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import IO, Literal, cast

from firmware_bridge.errors import InputError
from firmware_bridge.files import size_limits
from firmware_bridge.files.size_limits import MIB, SizeBudget, over_limit
from firmware_bridge.text import open_text, printable

FileType = Literal["table", "json", "xml", "apple_health", "xlsx", "other"]
Opener = Callable[[], IO[bytes]]

ROW_MARKS: dict[FileType, tuple[tuple[bytes, ...], int]] = {  # what marks a row, and how long one may be
    "table": ((b"\n", b"\r"), size_limits.MAX_LINE_BYTES),
    "json": ((b"{",), size_limits.MAX_JSON_RECORD_BYTES),
    "xml": ((b"<",), size_limits.MAX_LINE_BYTES),
}
NOT_TEXT = {
    b"%PDF": "a PDF report",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"SQLite format": "an SQLite database",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
BOM_AND_SPACE = b"\xef\xbb\xbf\xfe\xff \t\r\n"
HEAD_BYTES = 4096
SAMPLE_BYTES = 8 * MIB
ZIP_LISTING_ENTRY = b"PK\x01\x02"
ZIP_ENCRYPTED_FLAG = 1
GZIP = b"\x1f\x8b"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass(frozen=True)
class InputFile:
    """Unpacked bytes, which can be read more than once."""

    name: str
    open: Opener
    head: bytes
    is_member: bool  # of a zip or a folder, where not everything need be a recording
    size: int | None  # unknown inside gzip

    @property
    def type(self) -> FileType:
        if self.head.startswith(ZIP):
            return "xlsx"
        if self.head.startswith(tuple(NOT_TEXT)):
            return "other"
        start = self.head.replace(b"\0", b"").lstrip(BOM_AND_SPACE)  # so that it is the same in any encoding
        if re.match(rb'\[\s*([\[{\]"\d]|null|$)|\{\s*["}]', start):
            return "json"
        if not start.startswith(b"<"):
            return "table"
        return "apple_health" if re.search(rb"<(!DOCTYPE\s+)?HealthData\b", start) else "xml"

    def text(self) -> IO[str]:
        return open_text(self.open(), self._sample)

    @cached_property
    def _sample(self) -> bytes:
        with self.open() as stream:
            sample = bytearray(stream.read(SAMPLE_BYTES))
            while not sample[-1:].isascii() and (more := stream.read(4)):  # half a letter would be no UTF-8
                sample += more
        return bytes(sample)


class Unrecognised(InputError):
    """No reader knows this file."""


@contextmanager
def open_input_files(path: str | Path, *, is_member: bool = False) -> Iterator[list[InputFile]]:
    """All that a path holds, once it is known to be within the limits. `-` is standard input."""
    name = name_of(path)
    with ExitStack() as stack:
        with archive_errors(name):
            opener, size = _opener(name, path)
            input_files = list(_Unpacker(stack).unpack(_input_file(name, opener, size, is_member), depth=0))
        yield input_files


@contextmanager
def archive_errors(name: str) -> Iterator[None]:
    """Turns a failure to read or unpack into one message."""
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"the archive is cut short or damaged ({error})"
        raise InputError(f"{name}: {cause}.") from None
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{name}: the zip file is cut short or damaged ({printable(str(error))}).") from None


def name_of(path: str | Path) -> str:
    """What to call it in a message."""
    return "standard input" if str(path) == "-" else printable(str(path))


def is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in path.parts)


def _opener(name: str, path: str | Path) -> tuple[Opener, int]:
    if str(path) != "-" and Path(path).is_file():
        return lambda: Path(path).open("rb"), Path(path).stat().st_size
    held = io.BytesIO()
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))
        while held.write(pipe.read(size_limits.CHUNK)):
            if held.tell() > size_limits.MAX_PIPED_BYTES:
                raise over_limit(name, f"{size_limits.MAX_PIPED_BYTES // MIB} MiB for a pipe")
    return partial(io.BytesIO, held.getvalue()), held.tell()


def _input_file(name: str, opener: Opener, size: int | None, is_member: bool) -> InputFile:
    with opener() as stream:
        return InputFile(name, opener, stream.read(HEAD_BYTES), is_member, size)


def _check_size(name: str, size: int, max_size: int) -> None:
    if size > max_size:
        raise over_limit(name, f"{max_size // MIB:,} MiB, unpacked")


class _Gunzipped(gzip.GzipFile):
    """Closes the stream under it too."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed = packed
        super().__init__(fileobj=packed, mode="rb")

    def close(self) -> None:
        with self._packed:
            super().close()


class _Unpacker:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._budget = SizeBudget()

    def unpack(self, file: InputFile, depth: int) -> Iterator[InputFile]:
        if file.type == "apple_health":  # it is read once, in level memory, so it is not measured first
            _check_size(file.name, file.size or 0, size_limits.MAX_APPLE_HEALTH_BYTES)
            yield file
            return
        _check_size(file.name, file.size or 0, size_limits.MAX_BYTES)
        if file.head.startswith(GZIP) and depth < size_limits.MAX_WRAPPINGS:
            inside = _input_file(file.name, lambda: cast(IO[bytes], _Gunzipped(file.open())), None, file.is_member)
            yield from self.unpack(inside, depth + 1)
        elif file.head.startswith(ZIP) and depth == 0:
            yield from self._unzip(file)
        elif file.head.startswith((GZIP, *ZIP)):
            raise InputError(f"{file.name}: an archive or workbook inside another archive. Unpack it first.")
        else:
            if file.type in ROW_MARKS:
                self._measure(file.name, file.open, *ROW_MARKS[file.type])
            yield file

    def _measure(self, name: str, opener: Opener, marks: tuple[bytes, ...], max_stretch: int) -> None:
        with opener() as stream:
            self._budget.measure(name, stream, marks, max_stretch)

    def _unzip(self, whole: InputFile) -> Iterator[InputFile]:
        stream = self._stack.enter_context(whole.open())
        listing = SizeBudget(size_limits.MAX_LISTED_MEMBERS, "files in one archive")
        listing.measure(whole.name, stream, (ZIP_LISTING_ENTRY,))
        archive = self._stack.enter_context(zipfile.ZipFile(stream))
        members = _members(whole.name, archive)

        def opened(info: zipfile.ZipInfo) -> InputFile:
            name = printable(f"{whole.name}/{info.filename}")
            return _input_file(name, partial(archive.open, info), info.file_size, is_member=True)

        # The rest of an Apple Health zip is routes, heart traces and a second copy of the records.
        xml_files = (opened(info) for info in members if info.filename.lower().endswith(".xml"))
        if export := next((file for file in xml_files if file.type == "apple_health"), None):
            yield from self.unpack(export, depth=1)
            return
        if len(members) > size_limits.MAX_MEMBERS:
            raise over_limit(whole.name, f"{size_limits.MAX_MEMBERS:,} files in one archive")
        _check_size(whole.name, sum(info.file_size for info in members), size_limits.MAX_BYTES)
        if "xl/workbook.xml" in archive.namelist():
            for info in members:
                self._measure_workbook_part(whole.name, info.filename, info.file_size, partial(archive.open, info))
            yield whole
            return
        for info in members:
            if not is_hidden(PurePath(info.filename)):
                yield from self.unpack(opened(info), depth=1)

    def _measure_workbook_part(self, name: str, part: str, size: int, opener: Opener) -> None:
        """Sheets are read a row at a time, but the other parts are loaded whole."""
        if re.fullmatch(r"xl/worksheets/[^/]+", part):
            self._measure(name, opener, (b"row ", b"row>"), size_limits.MAX_LINE_BYTES)
        elif part == "xl/sharedStrings.xml":
            self._measure(name, opener, (b"<si", b":si "), size_limits.MAX_JSON_RECORD_BYTES)
            if size > size_limits.MAX_WORKBOOK_TEXT_BYTES:
                raise over_limit(name, f"{size_limits.MAX_WORKBOOK_TEXT_BYTES // MIB} MiB for a workbook's text")
        elif size > size_limits.MAX_WORKBOOK_PART_BYTES and not part.startswith(("xl/media/", "xl/calcChain")):
            limit = f"{size_limits.MAX_WORKBOOK_PART_BYTES // MIB} MiB for a workbook's styles or settings"
            raise over_limit(name, limit)


def _members(name: str, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [info for info in archive.infolist() if not info.is_dir()]
    if any(info.flag_bits & ZIP_ENCRYPTED_FLAG for info in members):
        raise InputError(f"{name}: the zip file has a password. Unpack it first.")
    if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in members):
        raise InputError(f"{name}: the zip file is packed in an unusual way. Unpack it first.")
    return sorted(members, key=lambda info: info.filename)
