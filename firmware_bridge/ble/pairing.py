"""Pairing with a PIN and no screen. bleak has no pairing agent, so this speaks to BlueZ itself."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from firmware_bridge.ble import bluez, devices
from firmware_bridge.ble.gatt import HANG_UP_S, refuse_unsupported
from firmware_bridge.errors import InputError, LinkError

AGENT_PATH = "/org/edgepred/agent"
PAIR_S = 120.0

AskPin = Callable[[], Awaitable[int]]


def parse_pin(text: str) -> int:
    digits = re.sub(r"[\s-]", "", text)
    if not re.fullmatch(r"[0-9]{6}", digits):
        raise InputError("The PIN must be six digits. A SmartGuide's is on the applicator's cap; give it with --pin.")
    return int(digits)


async def pair(address: str, ask_pin: AskPin) -> bool:
    """False if it was paired already. The PIN is asked for late: some sensors show theirs only once pairing begins."""
    sensor = await devices.find(address)
    refuse_unsupported(address, sensor.services)
    if sensor.paired:
        return False
    async with bluez.system_bus() as bus:  # BlueZ asks the agent of the connection that called Pair
        try:
            async with bluez.step(f"pair with {address}", PAIR_S, f"{bluez.NEARER} Then retry."):
                await _pair_through_agent(bus, sensor, ask_pin)
                trusted = (bluez.DEVICE, "Trusted", Variant("b", True))
                await bluez.call(bus, sensor.path, "org.freedesktop.DBus.Properties.Set", "ssv", *trusted)
        finally:
            with suppress(LinkError):  # pairing leaves the link up, and a connected sensor is hidden from others
                async with bluez.step("disconnect", HANG_UP_S):
                    await bluez.call(bus, sensor.path, f"{bluez.DEVICE}.Disconnect")
    refuse_unsupported(address, (await devices.find(address)).services)  # only now does BlueZ know them all
    return True


async def _pair_through_agent(bus: MessageBus, sensor: devices.Sensor, ask_pin: AskPin) -> None:
    asked: asyncio.Future[Message] = asyncio.get_running_loop().create_future()

    def agent(message: Message) -> Message | bool | None:
        if message.message_type != MessageType.METHOD_CALL or message.path != AGENT_PATH:
            return None
        if message.member in ("Release", "Cancel"):
            return Message.new_method_return(message)
        if message.member == "RequestPasskey" and message.body == [sensor.path] and not asked.done():
            asked.set_result(message)
            return True
        return Message.new_error(message, "org.bluez.Error.Rejected", "Only the chosen sensor gets the PIN")

    async def answer() -> None:
        request = await asked
        await bus.send(Message.new_method_return(request, "u", [await ask_pin()]))

    bus.add_message_handler(agent)
    await bluez.call(bus, "/org/bluez", "org.bluez.AgentManager1.RegisterAgent", "os", AGENT_PATH, "KeyboardOnly")
    try:
        async with asyncio.TaskGroup() as tasks:
            answering = tasks.create_task(answer())
            await bluez.call(bus, sensor.path, f"{bluez.DEVICE}.Pair")
            answering.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
