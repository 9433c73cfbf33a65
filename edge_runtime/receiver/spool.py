"""Writes on a thread, so that a stalled pipe, a paused terminal or a full disk delays no alarm."""

import io
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Self, TextIO, TypeVar

MOST_WAITING = 10_000
CLOSING_S = 2.0

T = TypeVar("T")


class Spool(Generic[T]):
    def __init__(self, write: Callable[[T], object], report: Callable[[str], None] = lambda text: None) -> None:
        self._write, self._report = write, report
        self._waiting: queue.Queue[T | None] = queue.Queue(MOST_WAITING)
        self._thread = threading.Thread(target=self._drain, name="spool", daemon=True)
        self.reader_left = False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(None)
        self._thread.join(CLOSING_S)

    def put(self, item: T) -> None:
        try:
            self._waiting.put_nowait(item)
        except queue.Full:
            self._report("Nothing reads the receiver's output, so lines are being dropped. Alarms go on.")

    def _drain(self) -> None:
        while (item := self._waiting.get()) is not None:
            try:
                self._write(item)
            except BrokenPipeError:
                self.reader_left = True
            except OSError as error:
                self._report(f"Lines cannot be printed ({error.strerror}). Alarms go on.")


def unbuffered(stream: TextIO) -> TextIO:
    """The same file without `stream`'s lock, which a stalled write would hold as Python exits."""
    raw = io.FileIO(stream.fileno(), "w", closefd=False)
    return io.TextIOWrapper(raw, stream.encoding, "replace", write_through=True)
