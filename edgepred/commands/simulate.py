"""`edgepred simulate`: a person as a serial device or a web service, to develop against."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path

import click

from edgepred.file_options import file_options, read
from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from firmware_bridge.recording import ReadOptions
from firmware_bridge.replay import RealTimePlayer
from firmware_bridge.usb.simulator import DexcomReceiver, EventsSoFar, LineSensor, plug_in

DEMO_DAYS = 366
XDRIP_PORT = 17580
SERIAL_DEVICES = ("serial", "dexcom")
WEB_SERVICES = ("nightscout", "dexcom-share", "librelinkup")


@click.command()
@click.argument("device", type=click.Choice([*SERIAL_DEVICES, *WEB_SERVICES]))
@click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path(path_type=Path))
@click.option("--past", default=3.0, metavar="HOURS", help="How much has already happened at the start. Default: 3.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"A web service's port; 0 for any. Default: {XDRIP_PORT} for nightscout, and any for the others.",
)
@click.option("--link", type=click.Path(path_type=Path), help="For serial and dexcom: a fixed name for the port.")
@file_options
def simulate(
    device: str, files: tuple[Path, ...], past: float, port: int | None, link: Path | None, options: ReadOptions
) -> None:
    """Play the demo person, or one person's files, as a device, in real time until Ctrl-C.

    serial is a sensor that speaks the line protocol, and dexcom a G6 receiver. nightscout, dexcom-share and
    librelinkup are web services on loopback. It prints the source to give to `edgepred run`.

    \b
    Example, with the demo's low half an hour away:
      edgepred simulate dexcom --past 9.75 --link sensor
      edgepred run --source serial:sensor
    """
    if not 0 <= past <= DEMO_DAYS * 24:
        raise click.BadParameter(f"give 0 to {DEMO_DAYS * 24} hours.", param_hint="--past")
    if device in WEB_SERVICES and link is not None:
        raise click.UsageError("--link is for serial and dexcom.")
    if device in SERIAL_DEVICES and port is not None:
        raise click.UsageError("--port is for nightscout, dexcom-share and librelinkup.")
    events = read(files, options).events if files else simulated_person(DEMO_DAYS)
    so_far = RealTimePlayer(events, past * 3600).so_far
    simulator: AbstractAsyncContextManager[str]
    if device in SERIAL_DEVICES:
        simulator = _serial_port(device, so_far, link)
    elif device == "nightscout":
        simulator = _nightscout(so_far, XDRIP_PORT if port is None else port)
    else:
        simulator = _cloud_service(device, so_far, port or 0)
    asyncio.run(_until_stopped(simulator))


async def _until_stopped(device: AbstractAsyncContextManager[str]) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with device as source:
        click.echo(source)
        click.echo("A receiver takes this for a real sensor, so keep it away from a wearer's --state folder.", err=True)
        await stopped.wait()


def _nightscout(so_far: EventsSoFar, port: int) -> AbstractAsyncContextManager[str]:
    from firmware_bridge.network.loopback import serve_on_loopback
    from firmware_bridge.nightscout.simulator import SimulatedNightscout

    return serve_on_loopback(SimulatedNightscout(so_far).routes(), port)


@asynccontextmanager
async def _cloud_service(device: str, so_far: EventsSoFar, port: int) -> AsyncIterator[str]:
    from firmware_bridge.cloud.simulator import ACCOUNT, PASSWORD, SimulatedDexcomShare, SimulatedLibreLinkUp
    from firmware_bridge.network.loopback import serve_on_loopback

    service = SimulatedDexcomShare(so_far) if device == "dexcom-share" else SimulatedLibreLinkUp(so_far)
    async with serve_on_loopback(service.routes(), port) as address:
        click.echo(f"Log in with: export EDGEPRED_ACCOUNT={ACCOUNT} EDGEPRED_SECRET={PASSWORD}", err=True)
        yield f"{device.removesuffix('-share')}:{address}"


@asynccontextmanager
async def _serial_port(device: str, so_far: EventsSoFar, link: Path | None) -> AsyncIterator[str]:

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
