"""How every command takes files: the same flags, and the same warnings."""

import functools
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any

import click

from edgepred.options import timezone_option
from firmware_bridge.files.read import read_recording
from firmware_bridge.recording import COLUMN_MEANINGS, DateOrder, NamedColumn, ReadOptions, Recording
from firmware_bridge.units import Unit

REPEATABLE_MEANINGS = ("time", "carbs", "bolus", "ignore")  # a date and a clock, or amounts to add up


def _named_columns(_context: click.Context, _option: click.Parameter, flags: Sequence[str]) -> tuple[NamedColumn, ...]:
    columns: list[NamedColumn] = []
    for flag in flags:
        meaning, _, name = flag.partition("=")
        column = NamedColumn(meaning.strip().lower(), name.strip())
        if column.meaning not in COLUMN_MEANINGS or not column.name:
            raise click.BadParameter(f"write MEANING=NAME, where MEANING is one of: {', '.join(COLUMN_MEANINGS)}.")
        if column.meaning not in REPEATABLE_MEANINGS and any(other.meaning == column.meaning for other in columns):
            raise click.BadParameter(f"only one column can be {column.meaning}.")
        columns.append(column)
    return tuple(columns)


def _show_progress(sentence: str) -> None:
    click.echo(sentence, err=True)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --unit, --date-order, --timezone and --column, which the command gets as one argument, `options`."""

    @click.option(
        "--unit", type=click.Choice(["mgdl", "mmol"]), help="The unit of a file's numbers, where it gives none or lies."
    )
    @click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/03, where a file cannot tell."
    )
    @timezone_option
    @click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_named_columns,
        metavar="MEANING=NAME",
        help=f"What a table's column holds, by its name or number. Repeat it. MEANING: {', '.join(COLUMN_MEANINGS)}.",
    )
    @functools.wraps(command)
    def with_options(
        *arguments: Any,
        unit: Unit | None,
        date_order: DateOrder | None,
        timezone: tzinfo | None,
        columns: tuple[NamedColumn, ...],
        **named: Any,
    ) -> None:
        command(*arguments, options=ReadOptions(unit, date_order, timezone, columns, _show_progress), **named)

    return with_options


def read(paths: Iterable[str | Path], options: ReadOptions) -> Recording:
    """One person's files, which must hold a reading."""
    return warn(read_recording(paths, options))


def warn(recording: Recording) -> Recording:
    """Tells whatever was wrong in the files, on standard error."""
    for warning in recording.warnings:
        click.echo(f"Warning: {warning}", err=True)
    return recording
