"""Options that mean the same in several commands."""

from datetime import tzinfo
from pathlib import Path

import click


def _zone(_context: click.Context, _option: click.Parameter, name: str | None) -> tzinfo | None:
    if name is None:
        return None
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise click.BadParameter(f"{name!r} is no time zone. Give one such as Europe/London.") from None


model_option = click.option(
    "--model",
    "model_path",
    type=click.Path(path_type=Path, readable=False),
    help="A model file. Default: the shipped model.",
)
units_option = click.option(
    "--units", type=click.Choice(["mgdl", "mmol"]), help="The unit that people read. Default: the input's."
)
timezone_option = click.option(
    "--timezone", callback=_zone, metavar="ZONE", help="The wearer's zone, such as Europe/London, for times in UTC."
)
learning_option = click.option(
    "--learning/--no-learning", default=None, help="Adapt to this person's past errors. Default: on."
)
sensitivity_option = click.option(
    "--sensitivity",
    type=click.Choice(["low", "normal", "high"]),
    help="How readily a coming low is warned of. Default: normal.",
)
state_option = click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    envvar="EDGEPRED_STATE",
    show_envvar=True,
    help="The receiver's state folder.",
)
receiver_settings_option = click.option(
    "--settings",
    "settings_file",
    type=click.Path(path_type=Path),
    envvar="EDGEPRED_SETTINGS",
    help="The receiver's settings. Default: settings.toml in its folder, if there.",
)
settings_option = click.option(
    "--settings", "settings_file", type=click.Path(path_type=Path), help="A settings file, for the wearer's own limits."
)


def is_verbose() -> bool:
    return bool(click.get_current_context().meta.get("verbose"))
