"""The command. Each finished job is kept, and an interrupted one resumes, so it can be stopped at any time."""

import gc
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from benchmarks.papers import measure
from benchmarks.papers.jobs import all_jobs
from benchmarks.papers.page import rewrite
from edge_runtime.atomic_write import write_whole
from firmware_bridge.errors import InputError
from model_build.backend import keras, tf


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--work", default="build/papers", type=click.Path(path_type=Path), help="Holds runs, models and results.")
@click.option("--page", default="docs/papers.md", type=click.Path(exists=True, path_type=Path))
@click.option("--only", default="", metavar="PREFIX", help="Run only the jobs whose name starts so.")
def main(data: Path, work: Path, page: Path, only: str) -> None:
    """Train every published recipe on DATA/train, score it on DATA/validation, and rewrite the page's tables."""
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    work.mkdir(parents=True, exist_ok=True)
    people = measure.Data(data)
    steps: dict[str, Callable[[], dict[str, Any]]] = {"square-waves": measure.square_waves}
    steps |= {job.name: partial(measure.run, job, people, work) for job in all_jobs()}
    try:
        for name, step in steps.items():
            if name.startswith(only) and not (path := work / f"{name}.json").exists():
                click.echo(name, err=True)
                started = time.process_time()
                write_whole(path, json.dumps(step() | {"cpu_s": time.process_time() - started}).encode())
                keras.backend.clear_session()
                gc.freeze()  # or every collection walks a million readings again
    except InputError as error:
        raise click.ClickException(str(error)) from None
    finally:
        rewrite(page, {path.stem: json.loads(path.read_bytes()) for path in work.glob("*.json")})


main()
