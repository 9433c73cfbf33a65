"""How every command takes files: the same flags, and the same warnings."""

import functools
from collections.abc import Callable, Iterable
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from edgepred.options import timezone_option
from firmware_bridge.files.read import read_recording
from firmware_bridge.recording import DateOrder, ReadOptions, Recording
from firmware_bridge.units import Unit


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --unit, --date-order and --timezone, which the command gets as one argument, `options`."""

    @click.option(
        "--unit", type=click.Choice(["mgdl", "mmol"]), help="The unit of a file's numbers, where it gives none or lies."
    )
    @click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/03, where a file cannot tell."
    )
    @timezone_option
    @functools.wraps(command)
    def with_options(
        *arguments: Any, unit: Unit | None, date_order: DateOrder | None, timezone: tzinfo | None, **named: Any
    ) -> None:
        command(*arguments, options=ReadOptions(unit, date_order, timezone), **named)

    return with_options


def read(paths: Iterable[str | Path], options: ReadOptions) -> Recording:
    """One person's files, which must hold a reading."""
    return warn(read_recording(paths, options))


def warn(recording: Recording) -> Recording:
    """Tells whatever was wrong in the files, on standard error."""
    for warning in recording.warnings:
        click.echo(f"Warning: {warning}", err=True)
    return recording
