import csv
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import click

from edge_runtime.store.database import FILE_NAME, Database
from edgepred.commands.control import state_option
from firmware_bridge.errors import InputError
from firmware_bridge.files.tidy_writer import write_tidy


@click.command()
@state_option
@click.option("--alarms", is_flag=True, help="Export the alarm events instead.")
def history(state: Path, alarms: bool) -> None:
    """Export all readings and treatments that a receiver stored, as tidy CSV. It may be running.

    \b
    Example:
      edgepred history --state ~/edgepred-state > history.csv
    """
    path = state / FILE_NAME
    if not path.is_file():
        raise InputError(f"{state} holds no store. Give the folder that `edgepred run --state` was given.")
    try:
        with closing(Database(path, writable=False)) as database:
            if (origin := database.fact("origin")) in ("demo", "replay"):
                click.echo(f"These data are from a {origin}, not from a live sensor.", err=True)
            if alarms:
                table = csv.writer(sys.stdout, lineterminator="\n")
                table.writerow(("time", "alarm", "action", "level", "glucose_mgdl"))
                table.writerows(database.alarms())
            else:
                write_tidy(database.history(), sys.stdout)
    except sqlite3.Error as fault:
        raise InputError(f"{path} cannot be read ({fault}). If it is damaged, try `.recover` in sqlite3.") from None
    for kept in sorted(state.glob("damaged-*.db")):
        click.echo(f"Warning: earlier data are in {kept}, which was set aside as damaged.", err=True)
