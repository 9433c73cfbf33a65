"""Other people's text: from their bytes, and on to a terminal."""

import io
import math
from typing import IO

# Latin-1 takes any bytes, so there is always an answer.
ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
UTF_16_WITHOUT_BOM = ["utf_16_le", "utf_16_be"]
JUDGED_CHARACTERS = 1024  # enough to tell UTF-16 without a BOM, and its byte order
MAX_MESSAGE_CHARACTERS = 600


def decode(data: bytes) -> str:
    """A short text such as settings or a secret, in the first of `ENCODINGS` that it is valid in."""
    # A secret looks like no language, so the library is given next to nothing to judge by its looks.
    return data.decode(_encoding(data, ENCODINGS, judged_characters=1), "replace")


def open_text(stream: IO[bytes], sample: bytes) -> IO[str]:
    """A file that may be too long to hold, in the encoding of `sample`, which is its beginning."""
    encoding = _encoding(sample, ENCODINGS + UTF_16_WITHOUT_BOM, JUDGED_CHARACTERS)
    return io.TextIOWrapper(stream, encoding, "replace")


def _encoding(data: bytes, candidates: list[str], judged_characters: int) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(
        data,
        cp_isolation=candidates,
        steps=1,
        chunk_size=judged_characters,
        threshold=math.inf,  # a table of numbers is not refused for being no prose
        preemptive_behaviour=False,  # an editor that saves XML anew leaves its old declaration in it
    ).best()
    assert best is not None
    return "utf_8_sig" if best.encoding in ("ascii", "utf_8") else best.encoding  # which drops a BOM


def printable(text: str) -> str:
    """Without what would steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def one_line(text: str) -> str:
    """For a message that holds a device's or a server's words."""
    return printable(" ".join(text[:MAX_MESSAGE_CHARACTERS].split()))
