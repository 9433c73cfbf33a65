"""`edgepred quantize`."""

from pathlib import Path
from typing import Literal

import click

from edgepred.commands.train import require_training_stack
from firmware_bridge.errors import InputError


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The model file to write.")
@click.option(
    "--precision",
    type=click.Choice(["int8", "int16x8"]),
    default="int8",
    help="int16x8 has int8 weights and 16-bit activations: more exact, and slower. Default: int8.",
)
@click.option("--force", is_flag=True, help="Write the file even if it fails the gate, and mark its card so.")
def quantize(folder: Path, out: Path, precision: Literal["int8", "int16x8"], force: bool) -> None:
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
    from quantization.quantize import quantize as convert_and_judge
    from quantization.table import side_by_side

    click.echo(f"Converting {folder} to {precision} and comparing it with the float model...", err=True)
    result = convert_and_judge(folder, precision)
    click.echo("\n".join(side_by_side(result.comparison, precision)))
    click.echo("\nThe gate passed." if result.passed else "\nThe gate FAILED:")
    for failure in result.failures:
        click.echo(f"  {failure}")
    if "all" in result.comparison.unjudged:
        click.echo("Train on more data.")
    elif not result.passed and precision == "int8":
        click.echo("Try --precision int16x8: int8 weights with 16-bit activations lose much less.")
    if not (result.passed or force):
        click.echo(f"{out} was not written. --force writes it, marked as failed.")
        raise click.exceptions.Exit(1)
    write_whole(out, result.data)
    click.echo(f"Wrote {out}: {len(result.data):,} bytes, {precision}{'' if result.passed else ', marked as failed'}.")
