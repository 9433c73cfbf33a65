import sys
from dataclasses import replace
from pathlib import Path

import click

from edge_runtime.alarms.rules import feed_on_schedule
from edge_runtime.forecast.forecaster import Forecaster
from edge_runtime.model.card import Sensitivity
from edge_runtime.model.load import load_model
from edge_runtime.model.quiet import quiet_stderr
from edge_runtime.outputs.printer import Format, line_printer
from edge_runtime.settings import find_settings
from edgepred.file_options import file_options, read
from edgepred.options import learning_option, model_option, sensitivity_option, settings_option, units_option
from firmware_bridge.recording import ReadOptions
from firmware_bridge.units import Unit


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@model_option
@click.option("--format", "line_format", type=click.Choice(["table", "jsonl", "csv"]), default="table")
@settings_option
@units_option
@sensitivity_option
@learning_option
@file_options
def predict(
    files: tuple[str, ...],
    model_path: Path | None,
    line_format: Format,
    settings_file: Path | None,
    units: Unit | None,
    sensitivity: Sensitivity | None,
    learning: bool | None,
    options: ReadOptions,
) -> None:
    """Forecast at each reading of one person's files, as the device would have. "-" is standard input.

    \b
    Examples:
      edgepred predict clarity-export.csv
      edgepred predict --format jsonl entries.json treatments.json
    """
    with quiet_stderr():
        model = load_model(model_path)
    if not model.card.gate_passed:
        click.echo(f"Warning: {model.path} did not pass the int8 gate.", err=True)
    settings = find_settings(settings_file, None).with_flags(sensitivity, units=units, learning=learning)
    recording = read(list(files), replace(options, timezone=options.timezone or settings.timezone))
    forecaster = Forecaster(model, learning=settings.learning)
    show = line_printer(line_format, settings.units or recording.unit or "mgdl", sys.stdout, model.card.horizons_min)
    for event in recording.events:
        if line := feed_on_schedule(forecaster, event, settings.schedule):
            show(line)
