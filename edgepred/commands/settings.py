from pathlib import Path

import click


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--source", metavar="S", help="Fill in the source.")
@click.option("--web", metavar="[HOST:]PORT", help="Fill in the page's address.")
def settings(file: Path | None, source: str | None, web: str | None) -> None:
    """Print a commented settings file to start from, or check FILE.

    \b
    Examples:
      edgepred settings --source ble > settings.toml
      edgepred settings settings.toml
    """
    from edge_runtime.receiver.settings import commented_settings, load_settings
    from edge_runtime.system.boot import try_out
    from firmware_bridge.units import UNIT_LABELS, show_glucose

    if file is None:
        click.echo(commented_settings(source=source, web=web), nl=False)
        return
    if source or web:
        raise click.UsageError("--source and --web fill in a new file. To check one, give FILE alone.")
    chosen = load_settings(file)
    try_out(chosen, file)
    unit = chosen.units or "mgdl"
    click.echo(f"{file} is valid.")
    night = f"Night ({chosen.night_from:%H:%M} to {chosen.night_until:%H:%M})"
    for period, rules in (("Day", chosen.day), (night, chosen.night)):
        limits = rules.limits
        urgent, low, high = (show_glucose(mgdl, unit) for mgdl in (limits.urgent_low, limits.low, limits.high))
        silent = f"; silent: {', '.join(sorted(rules.silent))}" if rules.silent else ""
        click.echo(
            f"{period}: urgent under {urgent}, low under {low}, high over {high} {UNIT_LABELS[unit]}; "
            f"no data after {rules.no_data_s / 60:g} min{silent}."
        )
