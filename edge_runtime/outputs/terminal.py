"""The live terminal view of `run`, and the recap that ends the demo."""

import os
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TextIO

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.display.wording import duration, has_unicode, to_ascii
from edge_runtime.forecast.line import Alert, Line
from edge_runtime.outputs.base import Output, OutputContext
from edge_runtime.outputs.terminal_screen import frame, to_text
from edge_runtime.status import ReceiverStatus

FRAME_S = 0.1
WARNED_WITHIN_S = 45 * 60
RECAP_COLUMNS = 80
RECAP_ROWS = 23
MIN_COLUMNS = 20
MAX_MESSAGES = 2
_HOME = "\x1b[H"
_CLEAR_ROW = "\x1b[K"
_CLEAR_BELOW = "\x1b[J"
_HIDE_CURSOR = "\x1b[?25l"
_SHOW_CURSOR = "\x1b[?25h"


class TerminalView(Output):
    name = "terminal view"

    def __init__(self, stream: TextIO, notes: Sequence[str] = ()) -> None:
        self._stream = stream
        self._notes = notes

    def open(self, context: OutputContext) -> None:
        # What was on the screen, such as the page's QR code, scrolls up to where it can still be found.
        _write(self._stream, "\n" * (_size()[1] + 1) + _HOME + _HIDE_CURSOR)

    def on_status(self, status: ReceiverStatus) -> None:
        messages = [text for text in status.messages if text not in status.notices]
        _draw(self._stream, status, [*messages[-MAX_MESSAGES:], *self._notes])
        time.sleep(FRAME_S)

    def close(self) -> None:
        _write(self._stream, _SHOW_CURSOR)


def show_recap(status: ReceiverStatus, stream: TextIO, *, redraw: bool) -> None:
    """`redraw` puts it in the place of the live view."""
    recap = _recap(status)
    if recap is None:
        return
    moment, notes = recap
    if redraw:
        _draw(stream, moment, notes)
    else:
        rows = to_text(frame(moment, RECAP_COLUMNS, RECAP_ROWS, notes), RECAP_COLUMNS, colour=False)
        _write(stream, "\n".join(["", *rows, ""]))


def _size() -> tuple[int, int]:
    """Less a row for the shell's prompt, and a column that clearing the rest of a row would erase."""
    columns, rows = shutil.get_terminal_size()
    return max(columns - 1, MIN_COLUMNS), max(rows - 1, 1)


def _draw(stream: TextIO, status: ReceiverStatus, notes: list[str]) -> None:
    width, height = _size()
    rows = to_text(frame(status, width, height, notes), width, colour=not os.environ.get("NO_COLOR"))
    _write(stream, _HOME + "".join(f"{row}{_CLEAR_ROW}\n" for row in rows) + _CLEAR_BELOW)


def _write(stream: TextIO, text: str) -> None:
    stream.write(text if has_unicode(stream) else to_ascii(text))
    stream.flush()


def _recap(status: ReceiverStatus) -> tuple[ReceiverStatus, list[str]] | None:
    """The demo ends on a quiet night, so it goes back to the moment when its low was warned of."""
    for low in _beginnings("low", status.lines):
        for warning in _beginnings("low_soon", status.lines):
            notice_s = (low.time - warning.time).total_seconds()
            if 0 < notice_s <= WARNED_WITHIN_S:
                return _as_at(status, warning), [
                    f"The simulated day is over. Above is its warning at {warning.time:%H:%M}.",
                    f"The low began {duration(notice_s)} later, at {low.time:%H:%M}.",
                ]
    return None


def _beginnings(alert: Alert, lines: Sequence[Line]) -> list[Line]:
    return [line for before, line in pairwise(lines) if alert in line.alerts and alert not in before.alerts]


def _as_at(status: ReceiverStatus, warning: Line) -> ReceiverStatus:
    return replace(
        status,
        now=warning.time,
        line=warning,
        lines=tuple(line for line in status.lines if line.time <= warning.time),
        readings=tuple(reading for reading in status.readings if reading.time <= warning.time),
        limits=status.schedule.rules_at(warning.time).limits,
        age_s=0.0,
        alarms=(ActiveAlarm("low_soon", 1),),
        notices=(),
    )
