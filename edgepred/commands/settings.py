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
    from edge_runtime.settings import commented_settings, load_settings
    from edge_runtime.system.boot import try_out
    from firmware_bridge.units import UNIT_LABELS, show_glucose

    if file is None:
        click.echo(commented_settings(source=source, web=web), nl=False)
        return
    if source or web:
        raise click.UsageError("--source and --web fill in a new file. To check one, give FILE alone.")
    chosen = load_settings(file)
    opened = try_out(chosen, file)
    unit = chosen.units or "mgdl"
    click.echo(f"{file} is valid.")
    schedule = chosen.schedule
    night = f"Night ({schedule.night_from:%H:%M} to {schedule.night_until:%H:%M})"
    for period, rules in (("Day", schedule.day), (night, schedule.night)):
        limits = rules.limits
        urgent, low, high = (show_glucose(mgdl, unit) for mgdl in (limits.urgent_low, limits.low, limits.high))
        silent = f"; silent: {', '.join(sorted(rules.silent))}" if rules.silent else ""
        delay = f"; highs after {rules.high_delay_s / 60:g} min" if rules.high_delay_s else ""
        likely = f", aloud from a chance of {rules.min_chance:.0%}" if rules.min_chance else ""
        click.echo(
            f"{period}: urgent under {urgent}, low under {low}, high over {high} {UNIT_LABELS[unit]}; "
            f"no data after {rules.no_data_s / 60:g} min; sensitivity {rules.sensitivity}{likely}{delay}{silent}."
        )
    for output in chosen.outputs:
        click.echo(f"Output: the {output.name}.")
    if opened is None or opened.origin != "live":
        click.echo("Warning: it names no live source, so a receiver with no --source will read no sensor.", err=True)
