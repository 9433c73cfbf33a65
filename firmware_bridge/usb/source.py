"""The serial source: finds the port, tells a Dexcom receiver from a line sensor, and reads it."""

import logging
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing
from pathlib import Path
from typing import Self

from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice, in_order
from firmware_bridge.source import Now, Source, SourceSpec
from firmware_bridge.usb.dexcom_packets import ACK, DexcomCommand, Packet, PacketDecoder
from firmware_bridge.usb.dexcom_reader import QUIET_S, DexcomReader
from firmware_bridge.usb.line_protocol import LineDecoder
from firmware_bridge.usb.ports import G7_ADVICE, find_ports
from firmware_bridge.usb.serial_port import BAUD, SerialPort

log = logging.getLogger(__name__)

FIRST_CONTACT_S = 24 * 3600
POLL_S = 5
SILENT_PINGS = 3  # before the user is told
MAX_BURST_S = 10
MAX_BURST_EVENTS = 20_000


class SerialSource(Source):
    usage = "serial, serial:PORT"
    help = "A Dexcom G4, G5 or G6 receiver on USB, or a sensor that speaks the line protocol."

    def __init__(self, path: str | None, poll_s: float = POLL_S) -> None:
        self.name = f"serial:{path}" if path else "serial"
        self._path = path
        self._poll_s = poll_s

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        return cls(spec.target or None)

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        since = now().timestamp() - FIRST_CONTACT_S if since is None else since
        with closing(SerialPort(choose_port(self._path))) as port:
            lines = LineDecoder()
            pings = 0
            while not lines.has_valid_line:
                port.send(DexcomCommand.PING)
                events, packets = await _burst(port, lines, now, self._poll_s)
                if Packet(ACK) in packets and not lines.has_valid_line:
                    log.debug("%s answered the ping as a Dexcom receiver", port.path)
                    async with aclosing(DexcomReader(port, now).batches(since, self._poll_s)) as batches:
                        async for batch in batches:
                            yield batch
                pings += 1
                if pings == SILENT_PINGS and not lines.has_valid_line:
                    events.append(Notice(now(), _nothing_understood(port.path)))
                if (
                    lines.has_valid_line or pings >= SILENT_PINGS
                ):  # a board that is still booting is not yet "connected"
                    yield events
            while True:
                events, _ = await _burst(port, lines, now, self._poll_s)
                yield events


async def _burst(port: SerialPort, lines: LineDecoder, now: Now, wait_s: float) -> tuple[list[Event], list[Packet]]:
    """All that arrives until the device pauses, so that a backlog is one batch. Once it sends lines, no packets."""
    events: list[Event] = []
    packets: list[Packet] = []
    decoder = PacketDecoder()
    deadline = time.monotonic() + MAX_BURST_S
    while time.monotonic() < deadline and len(events) < MAX_BURST_EVENTS:
        data = await port.receive(wait_s)
        if not data:
            break
        events += lines.feed(data, now())
        if not lines.has_valid_line:
            packets += decoder.feed(data)
        wait_s = min(wait_s, QUIET_S)
    notices = {event.text: event for event in events if isinstance(event, Notice)}  # each once
    records = [event for event in events if not isinstance(event, Notice)]
    return sorted([*records, *notices.values()], key=in_order), packets


def choose_port(path: str | None) -> str:
    """Without a path only a Dexcom receiver is taken: nothing is sent to a device that nobody named."""
    ports = find_ports()
    log.debug("USB serial ports: %s", ports)
    if path:
        ports = [port for port in ports if Path(port.path).resolve() == Path(path).resolve()]
    receivers = [port.path for port in ports if port.kind == "dexcom"]
    if not receivers and any(port.kind == "unsupported" for port in ports):
        raise LinkError(G7_ADVICE, needs_user=True)
    if path:
        return path
    if len(receivers) == 1:
        return receivers[0]
    if receivers:
        choices = " or ".join(f"serial:{receiver}" for receiver in receivers)
        raise LinkError(f"several Dexcom receivers are plugged in. Choose {choices}.", needs_user=True)
    example = f"serial:{ports[0].path}" if ports else "serial:PORT"
    raise LinkError(f"no Dexcom receiver is plugged in. Use a data cable; for another device, give {example}.")


def _nothing_understood(path: str) -> str:
    return (
        f"{path}: nothing understood yet, still listening. Check that this is the right port, and that the device "
        f"is a Dexcom G4, G5 or G6 receiver or speaks the line protocol at {BAUD} baud."
    )
