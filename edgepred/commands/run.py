import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import click

from edgepred.file_options import file_options
from edgepred.options import learning_option, model_option, sensitivity_option, units_option
from firmware_bridge.recording import ReadOptions
from firmware_bridge.registry import open_source, source_usages

PATH = click.Path(path_type=Path)


@click.command()
@click.option("--source", metavar="S", help="Where readings come from.")
@model_option
@click.option("--state", type=PATH, metavar="DIR", help="The folder that keeps readings, learning and snoozes.")
@click.option("--settings", "settings_path", type=PATH, help="A settings file. Default: settings.toml in --state.")
@click.option("--format", "line_format", type=click.Choice(["table", "jsonl"]), default="table")
@click.option("--speed", type=float, metavar="N", help="For demo and replay: 1 (the default) is real time, 0 flat out.")
@click.option("--web", metavar="[HOST:]PORT", help="Serve the wearer's page.")
@click.option("--secret-file", type=PATH, help="A file with the service's secret. Or set EDGEPRED_SECRET.")
@units_option
@sensitivity_option
@learning_option
@click.option("--reset-learning", is_flag=True, help="Start by forgetting what was learned of this wearer.")
@file_options
def run(
    model_path: Path | None,
    state: Path | None,
    settings_path: Path | None,
    line_format: Literal["table", "jsonl"],
    speed: float | None,
    reset_learning: bool,
    options: ReadOptions,
    **overrides: Any,
) -> None:
    """Run the live receiver: read a sensor, forecast, and sound alarms. Flags win over the settings file.

    Not a medical device: keep your sensor's own alarms on.

    \b
    Examples:
      edgepred run --source demo --speed 600
      edgepred run --source ble --state ~/edgepred-state --web 8080
      edgepred run --source replay:export.csv --speed 0 --format jsonl
    """
    from edge_runtime.receiver.settings import find_settings

    flags: dict[str, Any] = overrides | {"timezone": options.timezone}
    settings = replace(find_settings(settings_path, state), **{k: v for k, v in flags.items() if v is not None})
    if settings.source is None:
        raise click.UsageError(f"give --source, or `source` in a settings file: {source_usages()}.")
    if not settings.source.strip().lower().startswith("http"):
        _import_asyncio_without_tls()
    from edge_runtime.model.quiet import quiet_stderr
    from edge_runtime.model.selection import choose_model
    from edge_runtime.receiver.service import Plan, run_receiver

    pace = 1.0 if speed is None else speed
    options = replace(options, timezone=settings.timezone)
    source = open_source(settings.source, speed=pace, read_options=options, secret_file=settings.secret_file)
    if speed is not None and source.origin == "live":
        click.echo("Warning: --speed has no effect on a live source.", err=True)
    settings = replace(settings, units=settings.units or getattr(source, "unit", None))
    with quiet_stderr():
        model, notices = choose_model(model_path, state)
    run_receiver(Plan(source, settings, model, notices, state, line_format, pace, reset_learning))


def _import_asyncio_without_tls() -> None:
    """asyncio loads OpenSSL if it can: 4 MiB that only a network source needs."""
    if "ssl" not in sys.modules:
        sys.modules["ssl"] = None  # type: ignore[assignment]
        try:
            import asyncio  # noqa: F401
        finally:
            del sys.modules["ssl"]
