"""`edgepred train`."""

from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgepred.file_options import file_options, read
from firmware_bridge.recording import ReadOptions

if TYPE_CHECKING:
    from model_build.dataset import Person
    from model_build.run_folder import Trained

SHOWN_MINUTES = (15, 30, 60)

data_argument = click.argument("data", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
validation_option = click.option(
    "--validation",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A file or folder to validate on. Default: a fifth of the people in DATA.",
)
protocol_option = click.option(
    "--protocol",
    type=click.Choice(["causal", "paper"]),
    default="causal",
    help="causal (the default) is what a device can do. paper may see the future, and is for comparison only.",
)
epochs_option = click.option(
    "--epochs", type=click.IntRange(1), metavar="N", help="At most N epochs, in place of the recipe's budget."
)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override any key, such as network.units=32."
)


def list_option(what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def show(context: click.Context, _option: click.Parameter, wanted: bool) -> None:
        if wanted:
            require_training_stack()
            from model_build.recipe_files import GRIDS, RECIPES, summaries

            for name, summary in summaries({"recipes": RECIPES, "grids": GRIDS}[what]).items():
                click.echo(f"{name:<19} {summary}")
            context.exit()

    return click.option(
        "--list", is_flag=True, is_eager=True, expose_value=False, callback=show, help=f"Print the built-in {what}."
    )


def require_training_stack() -> None:
    if find_spec("tensorflow") is None:
        raise ModuleNotFoundError(name="tensorflow")


def epoch_settings(epochs: int | None) -> list[str]:
    return [f"training.epochs={epochs}", "training.budget_windows=0"] if epochs else []


def read_people(paths: Iterable[Path], options: ReadOptions) -> list["Person"]:
    from firmware_bridge.files.read import find_people
    from model_build.dataset import Person

    return [Person(str(files[0]), read(files, options).events) for files in find_people(paths)] if paths else []


def say(words: str) -> None:
    click.echo(words, err=True)


@click.command()
@click.argument("recipe_name", metavar="RECIPE")
@data_argument
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder to write.")
@epochs_option
@click.option("--horizon", type=int, metavar="MINUTES", help="How far ahead to forecast.")
@click.option("--history", type=int, metavar="MINUTES", help="How much of the past the network reads.")
@click.option("--seed", type=int, help="Fixes the starting weights and the order of windows. Default: 0.")
@click.option(
    "--deployable", is_flag=True, help="Train the same network in the form that survives int8 and warns of lows."
)
@set_option
@protocol_option
@validation_option
@click.option("--credit", multiple=True, metavar="TEXT", help="A citation of the data, for the model's card.")
@click.option("--restart", is_flag=True, help="Discard the run that is in the folder.")
@list_option("recipes")
@file_options
def train(
    recipe_name: str,
    data: tuple[Path, ...],
    out: Path,
    epochs: int | None,
    horizon: int | None,
    history: int | None,
    seed: int | None,
    deployable: bool,
    settings: tuple[str, ...],
    protocol: Any,
    validation: tuple[Path, ...],
    credit: tuple[str, ...],
    restart: bool,
    options: ReadOptions,
) -> None:
    """Fit a float model from a recipe: a built-in one, or your own .toml file.

    DATA is files, one person each, or folders of them. After an interruption, the same command resumes.

    \b
    Example:
      edgepred train martinsson recordings/ --deployable --out runs/martinsson
    """
    require_training_stack()
    from model_build.recipe import load_recipe

    short = {"outputs.horizon_min": horizon, "inputs.history_min": history, "training.seed": seed}
    flags = [f"{key}={value}" for key, value in short.items() if value is not None]
    recipe = load_recipe(recipe_name, [*epoch_settings(epochs), *flags, *settings], protocol, deployable=deployable)

    from model_build import pipeline

    people = read_people(data, options)
    held = read_people(validation, options)
    for model in pipeline.train(recipe, people, out, validation=held, credit=credit, restart=restart, say=say):
        _report(model)


def _report(model: "Trained") -> None:
    recipe = model.recipe
    click.echo(f"{recipe.name} in {model.folder}: {recipe.label}")
    click.echo(f"Split {model.run['split']}. {model.run['windows_seen']:,} training windows seen.")
    click.echo(f"Validation RMSE in mg/dL, on {len(model.held_out):,} windows:\n  minutes   model  last value  ratio")
    for minutes, score in model.scores(model.held_out).items():
        if minutes in (*SHOWN_MINUTES, recipe.outputs.horizon_min):
            ratio = f"{score.rmse / score.last_value_rmse:.3f}" if score.last_value_rmse else "-"
            click.echo(f"  {minutes:7} {score.rmse:7.2f} {score.last_value_rmse:11.2f} {ratio:>6}")
    if not recipe.is_baseline and not recipe.not_causal:
        click.echo(f"Next: edgepred quantize {model.folder} --out {model.folder.resolve().name}.tflite")
