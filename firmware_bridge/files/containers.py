"""Opens files, pipes, gzip and zip, and tells by content what sort of thing each holds."""

import gzip
import io
import re
import sys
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

FileType = Literal["table", "json", "xml", "xlsx", "other"]
Opener = Callable[[], IO[bytes]]

ROWS: dict[FileType, tuple[tuple[bytes, ...], int]] = {  # what marks a row, and how long one may be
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
SAMPLE_BYTES = 8 * MIB
GZIP = b"\x1f\x8b"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass(frozen=True)
class InputFile:
    """Unpacked bytes, which can be read more than once."""

    name: str
    open: Opener
    head: bytes
    is_member: bool  # of a zip or a folder, where not everything need be a recording

    @property
    def type(self) -> FileType:
        if self.head.startswith(ZIP):
            return "xlsx"
        if self.head.startswith(tuple(NOT_TEXT)):
            return "other"
        start = self.head.replace(b"\0", b"").lstrip(BOM_AND_SPACE)  # so that it is the same in any encoding
        if re.match(rb'\[\s*([\[{\]"\d]|null|$)|\{\s*["}]', start):
            return "json"
        return "xml" if start.startswith(b"<") else "table"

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
    """All that a file holds, once it is known to be whole and within the limits. `-` is standard input."""
    name = name_of(path)
    with ExitStack() as stack:
        try:
            input_files = list(_Unpacker(stack).unpack(name, _opener(name, path), 0, is_member))
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or f"the archive is cut short or damaged ({error})"
            raise InputError(f"{name}: {cause}.") from None
        yield input_files


def name_of(path: str | Path) -> str:
    """What to call it in a message."""
    return "standard input" if str(path) == "-" else printable(str(path))


def is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in path.parts)


def _opener(name: str, path: str | Path) -> Opener:
    if str(path) != "-" and Path(path).is_file():
        if Path(path).stat().st_size > size_limits.MAX_BYTES:
            raise over_limit(name, f"{size_limits.MAX_BYTES // MIB:,} MiB")
        return lambda: Path(path).open("rb")
    held = io.BytesIO()
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))
        while held.write(pipe.read(size_limits.CHUNK)):
            if held.tell() > size_limits.MAX_PIPED_BYTES:
                raise over_limit(name, f"{size_limits.MAX_PIPED_BYTES // MIB} MiB for a pipe")
    return partial(io.BytesIO, held.getvalue())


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
        self._keep_open, self._budget = stack.enter_context, SizeBudget()

    def unpack(self, name: str, opener: Opener, depth: int, is_member: bool) -> Iterator[InputFile]:
        with opener() as stream:
            head = stream.read(4096)
        if head.startswith(GZIP) and depth < size_limits.MAX_WRAPPINGS:
            yield from self.unpack(name, lambda: cast(IO[bytes], _Gunzipped(opener())), depth + 1, is_member)
        elif head.startswith(ZIP) and depth == 0:
            yield from self._unzip(InputFile(name, opener, head, is_member))
        elif head.startswith((GZIP, *ZIP)):
            raise InputError(f"{name}: an archive or workbook inside another archive. Unpack it first.")
        else:
            file = InputFile(name, opener, head, is_member)
            if file.type in ROWS:
                self._measure(name, opener, *ROWS[file.type])
            yield file

    def _measure(self, name: str, opener: Opener, marks: tuple[bytes, ...], longest: int) -> None:
        with opener() as stream:
            self._budget.measure(name, stream, marks, longest)

    def _unzip(self, whole: InputFile) -> Iterator[InputFile]:
        import zipfile

        name, stream = whole.name, self._keep_open(whole.open())
        SizeBudget(size_limits.MAX_MEMBERS, "files in one archive").measure(name, stream, (b"PK\x01\x02",))
        try:
            archive = self._keep_open(zipfile.ZipFile(stream))
            members = [info for info in archive.infolist() if not info.is_dir()]
            if sum(info.file_size for info in members) > size_limits.MAX_BYTES:
                raise over_limit(name, f"{size_limits.MAX_BYTES // MIB:,} MiB, unpacked")
            if any(info.flag_bits & 1 for info in members):
                raise InputError(f"{name}: the zip file has a password. Unpack it first.")
            if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in members):
                raise InputError(f"{name}: the zip file is packed in an unusual way. Unpack it first.")
            if "xl/workbook.xml" in archive.namelist():
                for info in members:
                    self._measure_workbook_part(name, info.filename, info.file_size, partial(archive.open, info))
                yield whole
                return
            for info in sorted(members, key=lambda info: info.filename):
                if not is_hidden(PurePath(info.filename)):
                    yield from self.unpack(printable(f"{name}/{info.filename}"), partial(archive.open, info), 1, True)
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
            raise InputError(f"{name}: the zip file is cut short or damaged ({printable(str(error))}).") from None

    def _measure_workbook_part(self, name: str, part: str, size: int, opener: Opener) -> None:
        """Sheets are read a row at a time, but the other parts are loaded whole."""
        if re.fullmatch(r"xl/worksheets/[^/]+", part):
            self._measure(name, opener, (b"row ", b"row>"), size_limits.MAX_LINE_BYTES)
        elif part == "xl/sharedStrings.xml":
            self._measure(name, opener, (b"<si", b":si "), size_limits.MAX_JSON_RECORD_BYTES)
            if size > 128 * MIB:
                raise over_limit(name, "128 MiB for a workbook's text")
        elif size > 8 * MIB and not part.startswith(("xl/media/", "xl/calcChain")):
            raise over_limit(name, "8 MiB for a workbook's styles or settings")
