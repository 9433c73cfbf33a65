"""`edgepred quantize`."""

from pathlib import Path
from typing import Literal

import click

from edgepred.commands.train import require_training_stack
from firmware_bridge.errors import InputError

SHIPPED_NAME = "default"


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The model file to write.")
@click.option(
    "--precision",
    type=click.Choice(["int8", "int16x8"]),
    default="int8",
    help="int16x8 has int8 weights and 16-bit activations: more exact, and slower. Default: int8.",
)
@click.option("--name", help="The model's name on its card. Default: the recipe's, or for `default` the file's.")
@click.option("--table", is_flag=True, help="Also print float against int8 at every horizon.")
@click.option("--force", is_flag=True, help="Write the file even if it fails the gate, and mark its card so.")
def quantize(
    folder: Path, out: Path, precision: Literal["int8", "int16x8"], name: str | None, table: bool, force: bool
) -> None:
    """Convert the float model that `train` left in DIR, compare the two, and write the file if the gate passes.

    Exits 1 if the gate fails. Needs edgepred[train].

    \b
    Example:
      edgepred quantize runs/mine --out mine.tflite
    """
    require_training_stack()
    if not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist.")
    if out.exists() and not out.is_file():
        raise InputError(f"{out}: --out must be an ordinary file.")

    from edge_runtime.atomic_write import write_whole
    from edge_runtime.model.cautions import cautions
    from edgepred.report.card_text import warning_lines
    from model_build.run_folder import load_trained
    from quantization.gate_report import remedy, side_by_side, verdict_lines
    from quantization.quantize import quantize as convert_and_judge

    trained = load_trained(folder)
    if not name and trained.card.name == SHIPPED_NAME:  # nobody may take a model of their own for the shipped one
        name = f"own-{SHIPPED_NAME}" if out.stem == SHIPPED_NAME else out.stem
    click.echo(f"Converting {folder} to {precision} and comparing it with the float model...", err=True)
    result = convert_and_judge(trained.folder, precision, name)
    click.echo("\n".join(verdict_lines(result.comparison)))
    if result.passed:
        click.echo("Warnings: " + "\n          ".join(warning_lines(result.card)))
        for caution in cautions(result.card):
            click.echo(f"Caution: {caution}")
    else:
        click.echo(remedy(result.comparison, result.card))
    if table:
        click.echo("\n".join(["", *side_by_side(result.comparison, precision), ""]))
    if not (result.passed or force):
        click.echo(f"{out} was not written. --force writes it, marked as failed.")
        raise click.exceptions.Exit(1)
    write_whole(out, result.data)
    click.echo(f"Wrote {out}: {len(result.data):,} bytes, {precision}{'' if result.passed else ', marked as failed'}.")
