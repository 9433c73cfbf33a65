"""What BlueZ signals about a link and bleak does not pass on: drops while connecting, and BlueZ's own end."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from dbus_fast import Message, MessageType, unpack_variants

from firmware_bridge.ble.bluez import step, system_bus

log = logging.getLogger(__name__)

BUS_NAME = "org.freedesktop.DBus"
BUS_PATH = "/org/freedesktop/DBus"


@asynccontextmanager
async def watch_link(path: str, on_drop: Callable[[], None], on_bluez_end: Callable[[], None]) -> AsyncIterator[None]:
    """`path` is the device's."""

    def on_message(message: Message) -> None:
        if message.message_type != MessageType.SIGNAL:
            return
        if message.member == "NameOwnerChanged":
            log.debug("The owner of BlueZ's name changed: %s", message.body)
            on_bluez_end()
        elif message.member == "PropertiesChanged":
            changed = unpack_variants(message.body[1])
            log.debug("%s changed: %s", path, changed)
            if changed.get("Connected") is False:
                on_drop()

    rules = (
        f"type=signal,sender={BUS_NAME},member=NameOwnerChanged,arg0=org.bluez",
        f"type=signal,sender=org.bluez,member=PropertiesChanged,path={path}",
    )
    async with system_bus() as bus:
        bus.add_message_handler(on_message)
        async with step("watch the link"):
            for rule in rules:
                await bus.call(Message(BUS_NAME, BUS_PATH, BUS_NAME, "AddMatch", signature="s", body=[rule]))
        yield
