"""The outputs on standard output and standard error: which they are depends on what those lead to."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from edge_runtime.forecast.line import Line
from edge_runtime.outputs.base import Output
from edge_runtime.outputs.message_log import ErrorStream, MessageLog
from edge_runtime.outputs.printer import Format, line_printer
from edge_runtime.status import ReceiverStatus
from firmware_bridge.units import Unit

MINUTES_WITHOUT_A_MODEL = (30, 60, 120)


def reopen_closed_streams() -> list[str]:
    """Before anything else is opened, which would take their descriptors. Gives a notice for each."""
    notices = []
    for name, words in (("stdout", "output"), ("stderr", "error")):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115 (for the life of the process)
            notices.append(f"Standard {words} is closed, so nothing is printed there. Alarms go on.")
    return notices


class Printer(Output):
    """Standard output. If `raises`, a failure ends the program, as it would any other that prints."""

    name = "printing of lines"

    def __init__(self, print_line: Callable[[Line], None], *, inline: bool, raises: bool) -> None:
        self.inline = inline
        self.reader_left = False
        self._print_line = print_line
        self._raises = raises

    def on_line(self, line: Line) -> None:
        try:
            self._print_line(line)
        except OSError as error:
            if self._raises:
                raise
            self.reader_left = isinstance(error, BrokenPipeError)
            self.problem = f"Lines cannot be printed ({error.strerror}). Alarms go on."
        else:
            self.problem = ""


class Console:
    def __init__(
        self,
        format: Format,
        unit: Unit,
        minutes: Sequence[int] | None,
        log: MessageLog,
        *,
        live: bool,
        unattended: bool,
    ) -> None:
        self._format = format
        self._log = log
        self._stdout = _unbuffered(sys.stdout) if live or unattended or sys.stdout.isatty() else sys.stdout
        self._stderr = _unbuffered(sys.stderr)
        self._draws = format == "table" and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        print_line = line_printer(format, unit, self._stdout, minutes or MINUTES_WITHOUT_A_MODEL)
        self._printer = Printer(print_line, inline=not live, raises=not (live or unattended))

    @property
    def reader_left(self) -> bool:
        return self._printer.reader_left

    def outputs(self, greeting: str, page_url: str) -> list[Output]:
        """`greeting` is to be seen before anything else."""
        if not self._draws:
            self._log.waiting.extend(greeting.splitlines())
            return [self._printer, ErrorStream(self._log, self._stderr)]
        from edge_runtime.outputs.terminal import TerminalView

        with suppress(OSError):  # the view itself reports a terminal that has gone
            self._stdout.write(greeting)
        view = TerminalView(self._stdout, [f"The page: {page_url} (scroll up for its full link)"] if page_url else [])
        return [view] if sys.stderr.isatty() else [view, ErrorStream(self._log, self._stderr)]

    def finish(self, status: ReceiverStatus, *, recap: bool) -> None:
        """Once the outputs are closed."""
        with suppress(OSError):  # there is nowhere left to say so
            if self._format == "table" and recap and status.origin == "demo":
                from edge_runtime.outputs.terminal import show_recap

                show_recap(status, self._stdout, redraw=self._draws)
            if self._draws and status.origin == "live" and self._log.waiting:
                self._stderr.write(f"{self._log.waiting[-1]}\n")  # why it stops


def _unbuffered(stream: TextIO) -> TextIO:
    """The same file without `stream`'s lock, which a stalled write would hold as Python exits."""
    raw = io.FileIO(stream.fileno(), "w", closefd=False)
    return io.TextIOWrapper(raw, stream.encoding, "replace", write_through=True)
