"""`edgepred import`."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import click

from edge_runtime.model.quiet import quiet_stderr
from edge_runtime.model.selection import choose_model
from edge_runtime.receiver.importing import import_past
from edge_runtime.settings import find_settings
from edge_runtime.store.database import StoredEvent
from edgepred.file_options import file_options, warn
from edgepred.options import model_option, receiver_settings_option, state_option
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from firmware_bridge.files.read import read_anything, without_readings
from firmware_bridge.recording import ReadOptions
from firmware_bridge.text import printable

TREATMENT_WORDS = {"carbs": "meals", "bolus": "boluses", "basal": "basal rates", "steps": "step counts"}


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@state_option
@receiver_settings_option
@model_option
@file_options
def import_(
    files: tuple[str, ...], state: Path, settings_file: Path | None, model_path: Path | None, options: ReadOptions
) -> None:
    """Give a stopped receiver its wearer's past, so that it has learned before the first night.

    Nothing is stored twice, and no alarm sounds.

    \b
    Example:
      edgepred import clarity-export.csv --state ~/edgepred-state
    """
    settings = find_settings(settings_file, state).with_flags(timezone=options.timezone)
    recording = warn(read_anything(files, replace(options, timezone=settings.timezone)))
    if not _counts(recording.events):
        raise InputError(without_readings(recording))
    span = f"from {recording.events[0].time:%Y-%m-%d} to {recording.events[-1].time:%Y-%m-%d}"
    click.echo(printable(f"Read {recording.name} as {recording.format}: {_counts(recording.events)}, {span}."))
    with quiet_stderr():
        model, notices = choose_model(model_path, state)
    for notice in notices:
        click.echo(f"Warning: {printable(notice)}", err=True)

    result = import_past(recording.events, state, model, settings, _with_progress)
    if result.in_the_future:
        advice = "Check this computer's clock, and --timezone."
        click.echo(f"Warning: left out {result.in_the_future:,} records dated in the future. {advice}", err=True)
    added = _counts(result.added)
    click.echo(f"Added {added}. The receiver goes on from there." if added else "Added nothing: none of it is new.")


def _counts(events: Sequence[Event]) -> str:
    counts = Counter(readings=sum(isinstance(event, Reading) for event in events))
    counts.update(TREATMENT_WORDS[event.kind] for event in events if isinstance(event, Treatment))
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def _with_progress(entries: Sequence[StoredEvent]) -> Iterator[StoredEvent]:
    with click.progressbar(entries, label="Learning", file=sys.stderr, update_min_steps=100) as bar:
        yield from bar
