"""As much of BlueZ's D-Bus interface as bleak and pairing use, with the faults that real ones have."""

import asyncio
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from dbus_fast import DBusError, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from firmware_bridge.ble.bluez import ADAPTER, DEVICE
from firmware_bridge.ble.codec import Uuid
from firmware_bridge.ble.simulator.sensor import GattNotification, SimulatedSensor

HCI = "/org/bluez/hci0"
SERVICE = "org.bluez.GattService1"
CHARACTERISTIC = "org.bluez.GattCharacteristic1"
FLAGS = {
    Uuid.MEASUREMENT: ["notify"],
    Uuid.FEATURE: ["read"],
    Uuid.STATUS: ["read"],
    Uuid.START_TIME: ["read", "write"],
    Uuid.RUN_TIME: ["read"],
    Uuid.RACP: ["write", "indicate"],
    Uuid.SOCP: ["write", "indicate"],
}
BURST = 32
SHORT_LINK_S = 0.02
RECONNECT_S = 0.1
SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}
BUS_CONFIG = """<busconfig><listen>unix:path={folder}/bus</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""


@contextmanager
def private_bus() -> Iterator[str]:
    """Runs a dbus-daemon that starts no services. Yields the value for DBUS_SYSTEM_BUS_ADDRESS."""
    with tempfile.TemporaryDirectory(prefix="edgepred-") as folder:
        config = Path(folder, "bus.conf")
        config.write_text(BUS_CONFIG.format(folder=folder))
        command = ["dbus-daemon", f"--config-file={config}", "--nofork", "--print-address"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as daemon:
            try:
                address = daemon.stdout.readline().strip() if daemon.stdout else ""
                if not address:  # an empty address would mean the machine's own bus
                    raise OSError("dbus-daemon did not start")
                yield address
            finally:
                daemon.terminate()


def _variants(properties: dict[str, Any]) -> dict[str, Variant]:
    return {
        name: Variant("o" if name in ("Adapter", "Device", "Service") else SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


def _path(sensor: SimulatedSensor, uuid: Uuid | None = None) -> str:
    device = f"{HCI}/dev_{sensor.address.replace(':', '_')}"
    return f"{device}/service0010/char{0x11 + list(FLAGS).index(uuid):04x}" if uuid else device


class SimulatedBlueZ:
    """`faults` maps a method's name to the D-Bus error that it answers, or to None if it never answers.

    `air` stands between a sensor and its reader, and may damage, drop or repeat what is notified.
    """

    def __init__(self, *sensors: SimulatedSensor, adapter: bool = True, powered: bool = True) -> None:
        self.sensors = list(sensors)
        self.faults: dict[str, str | None] = {}
        # What Connect answers when a sensor has lost its bond. None: nothing, and BlueZ goes on making links.
        self.lost_bond_answer: str | None = "br-connection-canceled"
        self.lost_bond_connects = False  # instead Connect succeeds, and the link falls at the first read
        self.air: Callable[[list[GattNotification]], list[GattNotification]] = list
        self._objects: dict[str, tuple[str, dict[str, Any]]] = {}
        self._subscribed: set[str] = set()
        self._connecting: set[str] = set()
        self._agents: dict[str, str] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._outbox: asyncio.Queue[Message] = asyncio.Queue()
        if adapter:
            self._objects[HCI] = ADAPTER, {"Address": "C0:DE:00:00:00:00", "Powered": powered, "Roles": ["central"]}

    @asynccontextmanager
    async def serving(self, bus_address: str) -> AsyncIterator["SimulatedBlueZ"]:
        self._bus = await MessageBus(bus_address).connect()
        try:
            self._bus.add_message_handler(self._on_message)
            self._tasks.add(asyncio.create_task(self._send_paced()))
            for sensor in self.sensors:
                if sensor.paired:
                    self.remember(sensor)
            await self._bus.request_name("org.bluez")
            yield self
        finally:
            for task in self._tasks:
                task.cancel()
            self._bus.disconnect()

    def remember(self, sensor: SimulatedSensor) -> None:
        """Adds the sensor to BlueZ's list of devices."""
        names = {"Address": sensor.address, "Name": sensor.name, "Alias": sensor.name, "Adapter": HCI}
        state = {"Paired": sensor.paired, "Connected": False, "ServicesResolved": False}
        self._add(_path(sensor), DEVICE, **names, **state, UUIDs=[uuid.value for uuid in sensor.services])

    def connected(self, sensor: SimulatedSensor) -> bool:
        return _path(sensor) in self._objects and self._objects[_path(sensor)][1]["Connected"]

    def notify(self, sensor: SimulatedSensor, *notifications: GattNotification) -> None:
        for uuid, data in self.air(list(notifications)):
            if _path(sensor, uuid) in self._subscribed:
                self._set(_path(sensor, uuid), Value=data)

    def power_on(self) -> None:
        """A BlueZ that has just restarted does this about a second later."""
        self._set(HCI, Powered=True)

    def drop(self, sensor: SimulatedSensor) -> None:
        self._subscribed -= {_path(sensor, uuid) for uuid in FLAGS}
        if self.connected(sensor):
            self._set(_path(sensor), Connected=False, ServicesResolved=False)

    async def _send_paced(self) -> None:
        """dbus-fast closes a connection whose socket fills, so a long report waits for the daemon now and then."""
        while True:
            for _ in range(BURST):
                await self._bus.send(await self._outbox.get())
            await self._bus.call(Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus.Peer", "Ping"))

    def _on_message(self, message: Message) -> bool:
        if message.message_type != MessageType.METHOD_CALL:
            return False
        never_answers = message.member in self.faults and self.faults[message.member] is None
        if not never_answers:
            task = asyncio.create_task(self._answer(message))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        return True

    async def _answer(self, message: Message) -> None:
        try:
            fault = self.faults.get(message.member or "")
            if fault:
                raise DBusError(fault, "Simulated fault")
            signature, body = await self._call(message) or ("", [])
            reply = Message.new_method_return(message, signature, body)
        except DBusError as error:
            reply = Message.new_error(message, error.type, error.text)
        self._outbox.put_nowait(reply)

    async def _call(self, message: Message) -> tuple[str, list[Any]] | None:
        path = message.path or ""
        sensor = next((sensor for sensor in self.sensors if path.startswith(_path(sensor))), None)
        match message.member:
            case "GetManagedObjects":
                objects = {path: {kind: _variants(values)} for path, (kind, values) in self._objects.items()}
                return "a{oa{sa{sv}}}", [objects]
            case "RegisterAgent":
                self._agents[message.sender or ""] = message.body[0]
            case _ if path not in self._objects:
                raise DBusError("org.freedesktop.DBus.Error.UnknownObject", f"No object at {path}")
            case "StartDiscovery":
                self._advertise()
            case "RemoveDevice":
                self._remove(next(sensor for sensor in self.sensors if _path(sensor) == message.body[0]))
            case "ReadValue" if sensor and sensor.lost_bond:
                asyncio.get_running_loop().call_later(SHORT_LINK_S, self.drop, sensor)
                raise DBusError("org.bluez.Error.Failed", "Operation failed with ATT error: 0x0e")
            case "Connect" if sensor and self._drops_at_once(sensor):
                await self._connect_without_bond(sensor)
            case "Connect" if sensor:
                self._connect(sensor)
            case "Disconnect" if sensor:
                self._connecting.discard(sensor.address)
                self.drop(sensor)
            case "Pair" if sensor:
                await self._pair(sensor, message.sender or "")
            case "ReadValue" | "WriteValue" | "StartNotify" if sensor:
                return self._gatt(sensor, message)
            case "SetDiscoveryFilter" | "StopDiscovery" | "Set":
                pass
            case _:
                raise DBusError("org.freedesktop.DBus.Error.UnknownMethod", f"No method {message.member}")
        return None

    def _drops_at_once(self, sensor: SimulatedSensor) -> bool:
        return sensor.paired and sensor.lost_bond and sensor.in_range and not self.lost_bond_connects

    def _advertise(self) -> None:
        for sensor in self.sensors:
            if sensor.in_range and not self.connected(sensor):
                self.remember(sensor)
                self._set(_path(sensor), RSSI=-60)

    def _connect(self, sensor: SimulatedSensor) -> None:
        if not sensor.in_range:
            raise DBusError("org.bluez.Error.Failed", "Connection timed out")
        device = _path(sensor)
        sensor.connections += 1
        self._set(device, Connected=True)
        for index, uuid in enumerate(sensor.services, start=1):
            self._add(f"{device}/service{index * 16:04x}", SERVICE, UUID=uuid.value, Device=device, Primary=True)
        for uuid, flags in FLAGS.items():
            self._add(
                _path(sensor, uuid), CHARACTERISTIC, UUID=uuid.value, Service=f"{device}/service0010", Flags=flags
            )
        self._set(device, ServicesResolved=True, UUIDs=[uuid.value for uuid in sensor.services])

    async def _connect_without_bond(self, sensor: SimulatedSensor) -> None:
        self._connecting.add(sensor.address)
        while sensor.address in self._connecting:
            sensor.connections += 1
            self._set(_path(sensor), Connected=True)
            await asyncio.sleep(SHORT_LINK_S)
            self.drop(sensor)
            if self.lost_bond_answer:
                break
            await asyncio.sleep(RECONNECT_S)
        raise DBusError("org.bluez.Error.Failed", self.lost_bond_answer or "br-connection-canceled")

    async def _pair(self, sensor: SimulatedSensor, caller: str) -> None:
        self._connect(sensor)
        agent = self._agents.get(caller, "/")
        request = Message(caller, agent, "org.bluez.Agent1", "RequestPasskey", signature="o", body=[_path(sensor)])
        if (await self._bus.call(request)).body != [sensor.pin]:
            self.drop(sensor)
            self._set(_path(sensor), UUIDs=[])  # the link ended before its services were discovered
            raise DBusError("org.bluez.Error.AuthenticationFailed", "Authentication Failed")
        sensor.paired = True
        sensor.lost_bond = False
        self._set(_path(sensor), Paired=True)

    def _gatt(self, sensor: SimulatedSensor, message: Message) -> tuple[str, list[Any]] | None:
        if not self.connected(sensor):
            raise DBusError("org.bluez.Error.Failed", "Not connected")
        if not sensor.paired:
            raise DBusError("org.bluez.Error.NotPermitted", "Not paired")
        uuid = Uuid(self._objects[message.path or ""][1]["UUID"])
        if message.member == "ReadValue":
            return "ay", [sensor.read(uuid)]
        if message.member == "WriteValue":
            asyncio.get_running_loop().call_soon(self.notify, sensor, *sensor.write(uuid, bytes(message.body[0])))
        else:
            self._subscribed.add(_path(sensor, uuid))
        return None

    def _add(self, path: str, kind: str, **values: Any) -> None:
        if path not in self._objects:
            self._objects[path] = kind, values
            self._signal("/", "ObjectManager.InterfacesAdded", "oa{sa{sv}}", path, {kind: _variants(values)})

    def _set(self, path: str, **values: Any) -> None:
        kind, properties = self._objects[path]
        properties.update(values)
        self._signal(path, "Properties.PropertiesChanged", "sa{sv}as", kind, _variants(values), [])

    def _remove(self, sensor: SimulatedSensor) -> None:
        self.drop(sensor)
        sensor.paired = False
        for path in sorted((path for path in self._objects if path.startswith(_path(sensor))), reverse=True):
            self._signal("/", "ObjectManager.InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _signal(self, path: str, name: str, signature: str, *body: object) -> None:
        interface, _, member = f"org.freedesktop.DBus.{name}".rpartition(".")
        self._outbox.put_nowait(Message.new_signal(path, interface, member, signature, list(body)))
