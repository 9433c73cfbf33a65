"""How much a file may hold. It is measured in one quick pass and constant memory, before anything is parsed."""

from typing import IO

from firmware_bridge.errors import InputError

MIB = 1 << 20
CHUNK = 1 << 16

MAX_BYTES = 1024 * MIB  # unpacked
MAX_PIPED_BYTES = 512 * MIB  # a pipe cannot be read twice, so it is held in memory
MAX_ROWS = 5_000_000
MAX_LINE_BYTES = MIB
MAX_JSON_RECORD_BYTES = 16 * MIB  # a server's reply can wrap a whole list in one object
MAX_DEPTH = 32
MAX_MEMBERS = 1000
MAX_WRAPPINGS = 2  # a gzip file in a zip
MAX_DAMAGED = 100_000


def over_limit(place: str, limit: str) -> InputError:
    return InputError(f"{place}: over the limit of {limit}.")


class SizeBudget:
    """What one file may hold in all, so that many small members are no way round the limits."""

    def __init__(self, most: int = MAX_ROWS, things: str = "lines or records") -> None:
        self._limit = f"{most:,} {things}"
        self._bytes_left, self._things_left = MAX_BYTES, most

    def measure(self, name: str, stream: IO[bytes], marks: tuple[bytes, ...], longest: int = MAX_BYTES) -> None:
        """Counts rows by the commonest of `marks`. No more than `longest` bytes may pass without one."""
        counts, stretch = dict.fromkeys(marks, 0), 0
        while chunk := stream.read(CHUNK):
            self._bytes_left -= len(chunk)
            if self._bytes_left < 0:
                raise over_limit(name, f"{MAX_BYTES // MIB:,} MiB, unpacked")
            present = [mark for mark in marks if mark in chunk]
            stretch += min(map(chunk.find, present), default=len(chunk))
            if stretch > longest:
                raise over_limit(
                    name, f"{longest // MIB} MiB for one line or record (number {max(counts.values()) + 1})"
                )
            if present:
                stretch = len(chunk) - 1 - max(map(chunk.rfind, present))
            for mark in present:
                counts[mark] += chunk.count(mark)
                if counts[mark] > self._things_left:
                    raise over_limit(name, self._limit)
        self._things_left -= max(counts.values(), default=0)
