"""The serial source: finds the port, tells a Dexcom receiver from a line sensor, and reads it."""

import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing
from pathlib import Path
from typing import Self

from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice, in_order
from firmware_bridge.source import Now, Source, SourceSpec
from firmware_bridge.usb.dexcom import QUIET_S, Dexcom
from firmware_bridge.usb.lines import LineDecoder
from firmware_bridge.usb.packets import ACK, Command, Packet, PacketDecoder
from firmware_bridge.usb.ports import G7_ADVICE, find_ports
from firmware_bridge.usb.wire import BAUD, Wire

FIRST_CONTACT_S = 24 * 3600
SILENT_PINGS = 3  # before the user is told
MOST_BURST_S, MOST_BURST_EVENTS = 10, 20_000


class SerialSource(Source):
    usage = "serial, serial:PORT"
    help = "A Dexcom G4, G5 or G6 receiver on USB, or a sensor that speaks the line protocol."

    def __init__(self, path: str | None, poll_s: float = 5) -> None:
        self.name = f"serial:{path}" if path else "serial"
        self._path, self._poll_s = path, poll_s

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        return cls(spec.target or None)

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        since = now().timestamp() - FIRST_CONTACT_S if since is None else since
        with closing(Wire(choose_port(self._path))) as wire:
            lines, pings = LineDecoder(), 0
            while not lines.heard:
                wire.send(Command.PING)
                events, packets = await _burst(wire, lines, now, self._poll_s)
                if Packet(ACK) in packets and not lines.heard:
                    async with aclosing(Dexcom(wire, now).batches(since, self._poll_s)) as batches:
                        async for batch in batches:
                            yield batch
                if (pings := pings + 1) == SILENT_PINGS and not lines.heard:
                    events.append(Notice(now(), _silence(wire.path)))
                if lines.heard or pings >= SILENT_PINGS:  # a board that is still booting is not yet "connected"
                    yield events
            while True:
                yield (await _burst(wire, lines, now, self._poll_s))[0]


async def _burst(wire: Wire, lines: LineDecoder, now: Now, wait_s: float) -> tuple[list[Event], list[Packet]]:
    """All that arrives until the device pauses, so that a backlog is one batch. Once it sends lines, no packets."""
    events: list[Event] = []
    packets: list[Packet] = []
    decoder, deadline = PacketDecoder(), time.monotonic() + MOST_BURST_S
    while time.monotonic() < deadline and len(events) < MOST_BURST_EVENTS and (data := await wire.receive(wait_s)):
        events += lines.feed(data, now())
        packets += [] if lines.heard else decoder.feed(data)
        wait_s = min(wait_s, QUIET_S)
    notices = {event.text: event for event in events if isinstance(event, Notice)}  # each once
    records = [event for event in events if not isinstance(event, Notice)]
    return sorted([*records, *notices.values()], key=in_order), packets


def choose_port(path: str | None) -> str:
    """Without a path only a Dexcom receiver is taken: nothing is sent to a device that nobody named."""
    ports = find_ports()
    if path:
        ports = [port for port in ports if Path(port.path).resolve() == Path(path).resolve()]
    receivers = [port.path for port in ports if port.kind == "dexcom"]
    if not receivers and any(port.kind == "unsupported" for port in ports):
        raise LinkError(G7_ADVICE, needs_user=True)
    if path or len(receivers) == 1:
        return path or receivers[0]
    if receivers:
        choices = " or ".join(f"serial:{receiver}" for receiver in receivers)
        raise LinkError(f"several Dexcom receivers are plugged in. Choose {choices}.", needs_user=True)
    example = f"serial:{ports[0].path}" if ports else "serial:PORT"
    raise LinkError(f"no Dexcom receiver is plugged in. Use a data cable; for another device, give {example}.")


def _silence(path: str) -> str:
    return (
        f"{path}: nothing understood yet, still listening. Check that this is the right port, and that the device "
        f"is a Dexcom G4, G5 or G6 receiver or speaks the line protocol at {BAUD} baud."
    )
