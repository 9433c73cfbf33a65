"""Prints a live receiver's lines on a thread, so that a stalled pipe or a full disk delays no alarm."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from edge_runtime.forecast.line import Line

MOST_WAITING = 10_000
CLOSING_S = 2.0


class Spool:
    def __init__(self, print_line: Callable[[Line], None], report: Callable[[str], None]) -> None:
        self._print_line, self._report = print_line, report
        self._waiting: queue.Queue[Line | None] = queue.Queue(MOST_WAITING)
        self._thread = threading.Thread(target=self._drain, name="standard output", daemon=True)
        self.reader_left = False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(None)
        self._thread.join(CLOSING_S)

    def print_line(self, line: Line) -> None:
        try:
            self._waiting.put_nowait(line)
        except queue.Full:
            self._report("Nothing reads the receiver's output, so lines are being dropped. Alarms go on.")

    def _drain(self) -> None:
        while line := self._waiting.get():
            try:
                self._print_line(line)
            except BrokenPipeError:
                self.reader_left = True
            except OSError as error:
                self._report(f"Lines cannot be printed ({error.strerror}). Alarms go on.")
