"""`edgepred simulate`: a person as a serial device or a web service, to develop against."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path

import click

from edgepred.file_options import file_options, read
from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event
from firmware_bridge.recording import ReadOptions
from firmware_bridge.replay import RealTimePlayer

DEMO_DAYS = 366
XDRIP_PORT = 17580


@click.command()
@click.argument("device", type=click.Choice(["serial", "dexcom", "nightscout"]))
@click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path(path_type=Path))
@click.option("--past", default=3.0, metavar="HOURS", help="How much has already happened at the start. Default: 3.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help=f"For nightscout: the port; 0 for any. Default: {XDRIP_PORT}."
)
@click.option("--link", type=click.Path(path_type=Path), help="For serial and dexcom: a fixed name for the port.")
@file_options
def simulate(
    device: str, files: tuple[Path, ...], past: float, port: int | None, link: Path | None, options: ReadOptions
) -> None:
    """Play the demo person, or one person's files, as a device, in real time until Ctrl-C.

    serial is a sensor that speaks the line protocol, dexcom a G6 receiver, and nightscout a service on loopback.
    It prints the source to give to `edgepred run`.

    \b
    Example, with the demo's low half an hour away:
      edgepred simulate dexcom --past 9.75 --link sensor
      edgepred run --source serial:sensor
    """
    if not 0 <= past <= DEMO_DAYS * 24:
        raise click.BadParameter(f"give 0 to {DEMO_DAYS * 24} hours.", param_hint="--past")
    if (link is not None) if device == "nightscout" else (port is not None):
        raise click.UsageError("--port is for nightscout, and --link for serial and dexcom.")
    events = read(files, options).events if files else simulated_person(DEMO_DAYS)
    so_far = RealTimePlayer(events, past * 3600).so_far
    if device == "nightscout":
        from firmware_bridge.network.loopback import serve_on_loopback
        from firmware_bridge.nightscout.simulator import SimulatedNightscout

        asyncio.run(
            _until_stopped(
                serve_on_loopback(SimulatedNightscout(so_far).routes(), XDRIP_PORT if port is None else port)
            )
        )
    else:
        asyncio.run(_until_stopped(_serial_port(device, so_far, link)))


async def _until_stopped(device: AbstractAsyncContextManager[str]) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with device as source:
        click.echo(source)
        click.echo("A receiver takes this for a real sensor, so keep it away from a wearer's --state folder.", err=True)
        await stopped.wait()


@asynccontextmanager
async def _serial_port(device: str, so_far: Callable[[], Sequence[Event]], link: Path | None) -> AsyncIterator[str]:
    from firmware_bridge.usb.simulator import DexcomReceiver, LineSensor, plug_in

    async with plug_in(DexcomReceiver(so_far) if device == "dexcom" else LineSensor(so_far)) as path:
        if link is None:
            yield f"serial:{path}"
            return
        was_a_port = link.is_symlink() and link.readlink().parent == Path(path).parent
        if was_a_port and (not link.exists() or link.samefile(path)):  # left by a simulator that was killed
            link.unlink()
        try:
            link.symlink_to(path)
        except OSError as error:
            raise InputError(f"{link}: {error.strerror}. Choose another name for --link.") from None
        try:
            yield f"serial:{link}"
        finally:
            link.unlink(missing_ok=True)
