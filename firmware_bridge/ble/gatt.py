"""One connection to a sensor, through bleak. Nothing else in the project can write to one."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TypeVar

from bleak import BleakClient

from firmware_bridge.ble import codec, control_points
from firmware_bridge.ble.bluez import DEVICE, NEARER, RESTARTED, call, clean_up_step, step, system_bus
from firmware_bridge.ble.codec import DamagedValue, Measurement, SensorStatus, Uuid
from firmware_bridge.ble.devices import Sensor
from firmware_bridge.ble.link_watch import watch_link
from firmware_bridge.ble.session import SensorIdentity
from firmware_bridge.errors import LinkError

log = logging.getLogger(__name__)

CONNECT_S = 30.0
HANG_UP_S = 4.0
DROP_SIGNAL_S = 0.2  # BlueZ fails a call first, and tells of the drop that caused it afterwards
REPORT_IDLE_S = 10.0
TRIES = 3
MAX_EARLY_DROPS = 3  # links in a row that fall while connecting; a weak signal alone causes one or two
BOND_LOST_WAIT_S = 60  # each link costs the sensor's battery

Value = TypeVar("Value")


class BondLost(LinkError):
    def __init__(self, address: str) -> None:
        super().__init__(
            f"The sensor {address} drops every link as soon as it is made, so it has probably forgotten this device. "
            f"If it is near, have its PIN ready, and run `edgepred unpair {address}`, then `edgepred pair {address}`.",
            needs_user=True,
            retry_after_s=BOND_LOST_WAIT_S,
        )


class SensorConnection:
    """Notifications are decoded as they arrive and kept by offset, so a flood cannot outgrow 65,536 records."""

    def __init__(self, sensor: Sensor, early_drops: int = 0) -> None:
        """`early_drops` is the count that the last connection ended with."""
        self.sensor = sensor
        self.early_drops = early_drops
        self._connecting: asyncio.Timeout | None = None  # expired at once, it ends the attempt to connect
        self._is_early = False
        self._bluez_ended = False
        self.records: dict[int, Measurement] = {}
        self.damaged = 0
        self._crc = False
        self._answer: int | None = None
        self._news = asyncio.Event()
        self._client = BleakClient(sensor.for_bleak(), lambda _: self._news.set(), timeout=CONNECT_S)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[SensorIdentity]:
        async with watch_link(self.sensor.path, self._on_drop, self._on_bluez_end):
            try:
                identity = await self._make_contact()
                log.debug("Connected to %s", identity)
                yield identity
            finally:
                # Needed even after a drop: it closes the client's D-Bus connection.
                async with clean_up_step("disconnect", HANG_UP_S):
                    await self._client.disconnect()

    async def _make_contact(self) -> SensorIdentity:
        """A sensor without the bond drops each link before the first read, and BlueZ and bleak make another."""
        drops_before = self.early_drops
        self._is_early = True
        try:
            refuse_unsupported(self.sensor.address, await self._connect())
            identity = await self._identify()
        except LinkError as error:
            if self._client.is_connected:
                await asyncio.sleep(DROP_SIGNAL_S)
            self._is_early = False
            if self.early_drops > drops_before and self.early_drops >= MAX_EARLY_DROPS:
                await hang_up(self.sensor)
                raise BondLost(self.sensor.address) from error
            raise
        finally:
            self._is_early = False
        self.early_drops = 0
        return identity

    async def _connect(self) -> set[str]:
        """Gives the sensor's services."""
        try:
            # bleak hangs up when its own timeout ends, and that call can hang too.
            async with step(f"connect to {self.sensor.address}", CONNECT_S + HANG_UP_S, NEARER):
                async with asyncio.timeout(None) as self._connecting:
                    await self._client.connect()
                return {service.uuid for service in self._client.services}
        finally:
            self._connecting = None

    def _on_drop(self) -> None:
        if not (self._is_early and self.sensor.paired):
            return
        self.early_drops += 1
        if self.early_drops >= MAX_EARLY_DROPS and self._connecting and not self._connecting.expired():
            self._connecting.reschedule(0)

    def _on_bluez_end(self) -> None:
        self._bluez_ended = True
        self._news.set()

    async def subscribe(self) -> None:
        for uuid, receive in ((Uuid.MEASUREMENT, self._on_measurement), (Uuid.RACP, self._on_answer)):
            async with self._step("subscribe to"):
                await self._client.start_notify(uuid.value, receive, bluez={"use_start_notify": True})

    async def status(self) -> SensorStatus:
        return await self._read(Uuid.STATUS, partial(codec.decode_status, crc=self._crc))

    async def wait(self, seconds: float) -> None:
        """Returns at the next notification, at once if some are waiting, or after `seconds`."""
        await self._until(lambda: bool(self.records or self.damaged), seconds)

    async def fetch(self, first: int) -> bool:
        """Adds the stored records from `first` on, asking again if any came damaged. True if the sensor finished."""
        for _ in range(TRIES):
            damaged = self.damaged
            earlier = self.records
            self.records = {}
            answer = await self._report(first)
            self.records = earlier | self.records
            if answer is None or self.damaged == damaged:
                break
        return answer in (control_points.SUCCESS, control_points.NO_RECORDS)

    async def write(self, characteristic: str, data: bytes) -> None:
        if not control_points.may_write(characteristic, data):
            raise ValueError(f"{data.hex()} may not be written to {characteristic}")
        async with self._step("ask"):
            await self._client.write_gatt_char(str(characteristic), data, response=True)

    async def _report(self, first: int) -> int | None:
        self._answer = None
        try:
            await self.write(Uuid.RACP, control_points.report_from(first))
            while self._answer is None:
                progressed = partial(self._progressed, len(self.records))
                if not await self._until(progressed, REPORT_IDLE_S):
                    await self.write(Uuid.RACP, control_points.ABORT_REPORT)
                    break
        except LinkError as error:
            log.debug("The request for stored records failed: %s", error)
            self._require_link()  # a sensor that refuses only this can still give live readings
        log.debug("Asked from minute %d: %d records, answer %s", first, len(self.records), self._answer)
        return self._answer

    def _progressed(self, count: int) -> bool:
        return self._answer is not None or len(self.records) > count

    async def _until(self, done: Callable[[], bool], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not done():
                    self._require_link()
                    self._news.clear()
                    await self._news.wait()
        return done()

    async def _identify(self) -> SensorIdentity:
        feature = await self._read(Uuid.FEATURE, codec.decode_feature)
        self._crc = feature.crc
        start_time = await self._read(Uuid.START_TIME, partial(codec.decode_start_time, crc=self._crc))
        run_time_h = await self._read(Uuid.RUN_TIME, partial(codec.decode_run_time, crc=self._crc))
        return SensorIdentity(self.sensor.address, self.sensor.name, start_time, run_time_h)

    async def _read(self, uuid: Uuid, decode: Callable[[bytes], Value]) -> Value:
        for _ in range(TRIES):
            async with self._step("read"):
                data = await self._client.read_gatt_char(uuid.value)
            log.debug("%s: %s", uuid.name, data.hex(" "))
            try:
                return decode(bytes(data))
            except DamagedValue as error:
                log.debug("That value is damaged: %s", error)
        raise LinkError(f"The sensor {self.sensor.address} keeps sending a damaged {uuid.name.lower()} value. {NEARER}")

    @asynccontextmanager
    async def _step(self, verb: str) -> AsyncIterator[None]:
        self._require_link()
        async with step(f"{verb} the sensor {self.sensor.address}", advice=NEARER):
            yield

    def _require_link(self) -> None:
        if self._bluez_ended:
            raise LinkError(f"The link to the sensor {self.sensor.address} ended: {RESTARTED}")
        if not self._client.is_connected:
            raise LinkError(f"The link to the sensor {self.sensor.address} dropped. {NEARER}")

    def _on_measurement(self, _characteristic: object, data: bytearray) -> None:
        log.debug("MEASUREMENT: %s", data.hex(" "))
        try:
            for record in codec.decode_measurements(bytes(data), crc=self._crc):
                self.records[record.offset_min] = record
        except DamagedValue as error:
            log.debug("That measurement is damaged: %s", error)
            self.damaged += 1
        self._news.set()

    def _on_answer(self, _characteristic: object, data: bytearray) -> None:
        log.debug("RACP: %s", data.hex(" "))
        try:
            answer = control_points.decode_racp(bytes(data))
        except DamagedValue as error:  # the report then ends by its deadline
            log.debug("That answer is damaged: %s", error)
            return
        if answer.request_opcode == control_points.REPORT:
            self._answer = answer.response_code
            self._news.set()


async def hang_up(sensor: Sensor) -> None:
    """Also stops BlueZ from going on with an attempt to connect."""
    async with clean_up_step("disconnect", HANG_UP_S), system_bus() as bus:
        await call(bus, sensor.path, f"{DEVICE}.Disconnect")


def refuse_unsupported(address: str, services: set[str]) -> None:
    log.debug("The services of %s: %s", address, sorted(services))
    if Uuid.AUTHORIZATION_SERVICE in services:
        cause = "is locked to its maker's app by Authorization Control, which edgepred does not support"
    elif Uuid.SERVICE not in services:
        cause = "does not offer the standard glucose service"
    else:
        return
    remedy = "Check the address with `edgepred scan`, or read the sensor through a phone app over http://."
    raise LinkError(f"The device {address} {cause}. {remedy}", needs_user=True)
