"""How much a file may hold. It is measured in one quick pass and constant memory, before anything is parsed."""

from typing import IO

from firmware_bridge.errors import InputError

MIB = 1 << 20
GIB = 1 << 30
CHUNK = 1 << 16

MAX_BYTES = GIB  # unpacked
MAX_APPLE_HEALTH_BYTES = 32 * GIB  # nearly all of it is passed over
MAX_PIPED_BYTES = 512 * MIB  # a pipe cannot be read twice, so it is held in memory
MAX_ROWS = 5_000_000
MAX_LINE_BYTES = MIB
MAX_JSON_RECORD_BYTES = 16 * MIB  # a server's reply can wrap a whole list in one object
MAX_DEPTH = 32
MAX_MEMBERS = 1000
MAX_LISTED_MEMBERS = 50_000  # Apple Health adds a file for each workout, and those are not opened
MAX_WORKBOOK_TEXT_BYTES = 128 * MIB
MAX_WORKBOOK_PART_BYTES = 8 * MIB
MAX_WRAPPINGS = 2  # a gzip file in a zip
MAX_SECTIONS = 20_000  # daily exports may be joined into one file, each with its headers
MAX_DAMAGED = 100_000


def over_limit(place: str, limit: str) -> InputError:
    return InputError(f"{place}: over the limit of {limit}.")


class SizeBudget:
    """What one file may hold in all, so that many small members are no way round the limits."""

    def __init__(self, max_count: int = MAX_ROWS, things: str = "lines or records") -> None:
        self._limit = f"{max_count:,} {things}"
        self._bytes_left = MAX_BYTES
        self._count_left = max_count

    def measure(self, name: str, stream: IO[bytes], marks: tuple[bytes, ...], max_stretch: int = MAX_BYTES) -> None:
        """Counts rows by the commonest of `marks`. No more than `max_stretch` bytes may pass without one."""
        counts = dict.fromkeys(marks, 0)
        stretch = 0  # bytes since the last mark
        while chunk := stream.read(CHUNK):
            self._bytes_left -= len(chunk)
            if self._bytes_left < 0:
                raise over_limit(name, f"{MAX_BYTES // MIB:,} MiB, unpacked")
            present = [mark for mark in marks if mark in chunk]
            stretch += min(map(chunk.find, present), default=len(chunk))
            if stretch > max_stretch:
                raise over_limit(
                    name, f"{max_stretch // MIB} MiB for one line or record (number {max(counts.values()) + 1})"
                )
            if present:
                stretch = len(chunk) - 1 - max(map(chunk.rfind, present))
            for mark in present:
                counts[mark] += chunk.count(mark)
                if counts[mark] > self._count_left:
                    raise over_limit(name, self._limit)
        self._count_left -= max(counts.values(), default=0)
