"""`scan`, `pair` and `unpair`."""

import asyncio
import os
import sys

import click

from firmware_bridge.errors import InputError, LinkError

PAIR_WARNING = """\
Warning: a sensor usually serves one device at a time. Pairing may cut off its maker's app, and with it the
app's low and high alarms. edgepred is not a medical device, and does not replace them."""
UNPAIR_WARNING = "Warning: readings from this sensor will stop, and pairing again needs its PIN."

yes_option = click.option("--yes", is_flag=True, help="Go ahead without asking.")


@click.command()
@click.option("--seconds", type=click.IntRange(1, 300), default=8, show_default=True, help="How long to listen.")
def scan(seconds: int) -> None:
    """List Bluetooth sensors nearby or paired, and USB serial devices. The first column is for `run --source`.

    \b
    Example:
      edgepred scan --seconds 30
    """
    from firmware_bridge.usb.ports import G7_ADVICE, find_ports

    ports = find_ports()
    states = {"dexcom": "plugged in", "unsupported": "not supported", "other": "may speak the line protocol"}
    rows = [(f"serial:{port.path}", port.description, states[port.kind]) for port in ports]
    try:
        rows = _bluetooth_rows(seconds) + rows
    except (InputError, LinkError) as error:
        if not rows:
            raise LinkError(f"{error}\nNo USB receiver is plugged in either.") from None
        click.echo(error, err=True)
    for source, name, state in rows:
        click.echo(f"{source:<22} {name:<30} {state}")
    if any(port.kind == "unsupported" for port in ports):
        click.echo(G7_ADVICE, err=True)


def _bluetooth_rows(seconds: int) -> list[tuple[str, str, str]]:
    from firmware_bridge.ble.bluez import NEARER
    from firmware_bridge.ble.devices import scan

    click.echo(f"Listening for Bluetooth sensors for {seconds} s...", err=True)
    rows = []
    for sensor, near in asyncio.run(scan(seconds)):
        paired = "paired" if near else "paired, not in range"
        state = paired if sensor.paired else f"not paired: run `edgepred pair {sensor.address}`"
        rows.append((f"ble:{sensor.address}", sensor.name, state))
    if not rows:
        click.echo(f"No Bluetooth sensor found. {NEARER} Dexcom and Libre sensors never show here.", err=True)
    return rows


@click.command()
@click.argument("address")
@click.option("--pin", metavar="PIN", help="The sensor's six digits. Default: ask when the sensor wants them.")
@yes_option
def pair(address: str, pin: str | None, yes: bool) -> None:
    """Pair a Bluetooth sensor, once. This may cut off its maker's app and that app's alarms.

    \b
    Example:
      edgepred pair --pin 123456 C0:12:34:56:78:9A
    """
    from firmware_bridge.ble.devices import parse_address  # isort: skip  (first: it refuses a system without D-Bus)
    from firmware_bridge.ble import pairing

    address = parse_address(address)
    passkey = None if pin is None else pairing.parse_pin(pin)
    _confirm(PAIR_WARNING, f"Pair with {address}?", yes)

    async def ask_pin() -> int:
        return pairing.parse_pin(await _typed("PIN: ")) if passkey is None else passkey

    click.echo("Pairing. This can take a minute...", err=True)
    done = "Paired" if asyncio.run(pairing.pair(address, ask_pin)) else "Already paired"
    if os.environ.get("EDGEPRED_SETTINGS"):  # as the installed command sets it
        click.echo(f"{done}. A service whose source is ble connects by itself within a minute. Next: edgepred status")
    else:
        click.echo(f"{done}. Next: edgepred run --source ble:{address}")


@click.command()
@click.argument("address")
@yes_option
def unpair(address: str, yes: bool) -> None:
    """Make this device forget a Bluetooth sensor. Nothing is changed on the sensor, and stored readings stay.

    \b
    Example:
      edgepred unpair C0:12:34:56:78:9A
    """
    from firmware_bridge.ble.devices import forget, parse_address

    address = parse_address(address)
    _confirm(UNPAIR_WARNING, f"Forget {address}?", yes)
    asyncio.run(forget(address))
    click.echo(f"Forgot {address}.")


def _confirm(warning: str, question: str, yes: bool) -> None:
    click.echo(warning, err=True)
    if yes:
        return
    click.echo(f"{question} [y/N] ", nl=False, err=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        click.echo(err=True)
        raise InputError("Nobody answered, so nothing was changed. In a script, add --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        raise click.Abort


async def _typed(prompt: str) -> str:
    """A line of standard input. At a terminal, pairing can fail or be interrupted while it waits."""
    click.echo(prompt, nl=False, err=True)
    if sys.stdin.isatty():
        loop = asyncio.get_running_loop()
        ready = asyncio.Event()
        loop.add_reader(sys.stdin, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(sys.stdin)
    return sys.stdin.readline()
