"""`edgepred doctor`."""

import json
from pathlib import Path

import click

from edgepred.options import model_option, receiver_settings_option
from firmware_bridge.text import printable


@click.command()
@click.option("--state", type=click.Path(path_type=Path), envvar="EDGEPRED_STATE", help="The receiver's folder.")
@receiver_settings_option
@model_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def doctor(state: Path | None, settings_file: Path | None, model_path: Path | None, as_json: bool) -> None:
    """Check the interpreter, Bluetooth, serial ports, clock, disk, power and alarm outputs, and say what to mend.

    Changes nothing. Exits 1 if a check fails, and 0 if there are only warnings.

    \b
    Example:
      edgepred doctor --state ~/glucose
    """
    from edge_runtime.settings import find_settings
    from edge_runtime.system.doctor import Setup, examine

    findings = {}
    for name, finding in examine(Setup(find_settings(settings_file, state), state, model_path)):
        findings[name] = finding
        if not as_json:
            result = "FAILED" if finding.result == "failed" else finding.result
            click.echo(f"{name:<13}{result:<9}{printable(finding.detail)}")
            if finding.remedy and finding.result != "skipped":
                click.echo(f"{'':<22}{finding.remedy}")
    passed = all(finding.result != "failed" for finding in findings.values())
    if as_json:
        click.echo(json.dumps({"passed": passed, "checks": {name: f._asdict() for name, f in findings.items()}}))
    raise click.exceptions.Exit(0 if passed else 1)
