"""The live terminal view of `run`, and the recap that ends the demo."""

import os
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Self, TextIO

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.display.summary import duration
from edge_runtime.display.wording import has_unicode, to_ascii
from edge_runtime.forecast.line import Line
from edge_runtime.outputs.terminal_screen import frame, to_text
from edge_runtime.status import ReceiverStatus

FRAME_S = 0.1
WARNED_WITHIN_S = 45 * 60
RECAP_SIZE = (80, 23)
_HOME, _CLEAR_ROW, _CLEAR_BELOW, _HIDE_CURSOR, _SHOW_CURSOR = "\x1b[H", "\x1b[K", "\x1b[J", "\x1b[?25l", "\x1b[?25h"


class TerminalView:
    """Draws on its own thread, so that a paused or stalled terminal delays no alarm."""

    def __init__(self, stream: TextIO, page_url: str | None = None) -> None:
        self.live = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._stream = stream
        self._notes = [f"The page: {page_url} (scroll up for its full link)"] if page_url else []
        self._view: ReceiverStatus | None = None
        self._changed = threading.Event()
        self._ending = False
        self._painter = threading.Thread(target=self._paint, name="terminal view", daemon=True)

    def __enter__(self) -> Self:
        if self.live:
            self._painter.start()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self.live:
            self._ending = True
            self._changed.set()
            self._painter.join(5)
        if error or not self._view or not (recap := _recap(self._view)):
            return
        if self.live:
            self._draw(*recap)
        else:
            self._write("\n".join(["", *to_text(frame(recap[0], *RECAP_SIZE, recap[1]), 80, colour=False), ""]))

    def show(self, view: ReceiverStatus) -> None:
        self._view = view
        self._changed.set()

    def _paint(self) -> None:
        with suppress(OSError):  # the terminal has gone; the alarms have not
            # What was on the screen, such as the page's QR code, scrolls up to where it can still be found.
            self._write("\n" * (self._size()[1] + 1) + _HOME + _HIDE_CURSOR)
            try:
                ending = False
                while not ending:
                    self._changed.wait()
                    self._changed.clear()
                    ending = self._ending
                    if view := self._view:
                        messages = [text for text in view.messages if text not in view.notices]
                        self._draw(view, [*messages[-2:], *self._notes])
                    time.sleep(FRAME_S)
            finally:
                self._write(_SHOW_CURSOR)

    def _size(self) -> tuple[int, int]:
        """Less a row for the shell's prompt, and a column that clearing the rest of a row would erase."""
        columns, rows = shutil.get_terminal_size()
        return max(columns - 1, 20), max(rows - 1, 1)

    def _draw(self, view: ReceiverStatus, notes: list[str]) -> None:
        width, height = self._size()
        rows = to_text(frame(view, width, height, notes), width, colour=not os.environ.get("NO_COLOR"))
        self._write(_HOME + "".join(f"{row}{_CLEAR_ROW}\n" for row in rows) + _CLEAR_BELOW)

    def _write(self, text: str) -> None:
        self._stream.write(text if has_unicode(self._stream) else to_ascii(text))
        self._stream.flush()


def _recap(view: ReceiverStatus) -> tuple[ReceiverStatus, list[str]] | None:
    """The demo ends on a quiet night, so it goes back to the moment when its low was warned of."""
    if view.origin != "demo":
        return None
    warnings = [line for before, line in pairwise(view.lines) if _begins("low_soon", before, line)]
    lows = [line for before, line in pairwise(view.lines) if _begins("low", before, line)]
    for low in lows:
        for warning in warnings:
            if 0 < (notice_s := (low.time - warning.time).total_seconds()) <= WARNED_WITHIN_S:
                moment = replace(
                    view,
                    now=warning.time,
                    line=warning,
                    readings=tuple(reading for reading in view.readings if reading.time <= warning.time),
                    age_s=0.0,
                    alarms=(ActiveAlarm("low_soon", 1),),
                    notices=(),
                )
                return moment, [
                    f"The simulated day is over. Above is its warning at {warning.time:%H:%M}.",
                    f"The low began {duration(notice_s)} later, at {low.time:%H:%M}.",
                ]
    return None


def _begins(alert: str, before: Line, line: Line) -> bool:
    return alert in line.alerts and alert not in before.alerts
