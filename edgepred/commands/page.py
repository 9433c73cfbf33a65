"""`edgepred page`."""

import sys
from pathlib import Path

import click

from edge_runtime.web.address import Address, is_loopback
from edge_runtime.web.tokens import print_links, stored_tokens


@click.command()
@click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="EDGEPRED_STATE",
    required=True,
    help="The receiver's folder.",
)
@click.option("--web", default="0.0.0.0:8080", show_default=True, metavar="[HOST:]PORT", help="As given to `run`.")
@click.option("--new", is_flag=True, help="Make a new token. Old links stop working when the receiver next starts.")
def page(state: Path, web: str, new: bool) -> None:
    """Print the private link and QR code that open the wearer's page on a phone.

    \b
    Example:
      edgepred page --state ~/glucose --web 0.0.0.0:8080
    """
    address = Address.parse(web)
    tokens = stored_tokens(state, renew=new) if new or not is_loopback(address.host) else None
    print_links(address, tokens, sys.stdout)
    if new:
        click.echo("Restart the receiver: until then, only the old link works.", err=True)
