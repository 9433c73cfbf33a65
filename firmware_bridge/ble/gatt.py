"""One connection to a sensor, through bleak. Nothing else in the project can write to one."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TypeVar

from bleak import BleakClient

from firmware_bridge.ble import codec, control
from firmware_bridge.ble.bluez import NEARER, step
from firmware_bridge.ble.codec import Damaged, Measurement, Status, Uuid
from firmware_bridge.ble.devices import Sensor
from firmware_bridge.ble.session import Identity
from firmware_bridge.errors import LinkError

CONNECT_S = 30.0
HANG_UP_S = 4.0
REPORT_IDLE_S = 10.0
TRIES = 3

Value = TypeVar("Value")


class Connection:
    """Notifications are decoded as they arrive and kept by offset, so a flood cannot outgrow 65,536 records."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.records: dict[int, Measurement] = {}
        self.damaged = 0
        self._crc = False
        self._answer: int | None = None
        self._news = asyncio.Event()
        self._client = BleakClient(sensor.for_bleak(), lambda _: self._news.set(), timeout=CONNECT_S)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[Identity]:
        try:
            # bleak hangs up when its own timeout ends, and that call can hang too.
            async with step(f"connect to {self.sensor.address}", CONNECT_S + HANG_UP_S, NEARER):
                await self._client.connect()
                offered = {service.uuid for service in self._client.services}
            refuse_unsupported(self.sensor.address, offered)
            yield await self._identify()
        finally:
            with suppress(LinkError):  # needed even after a drop: it closes the client's D-Bus connection
                async with step("disconnect", HANG_UP_S):
                    await self._client.disconnect()

    async def subscribe(self) -> None:
        for uuid, receive in ((Uuid.MEASUREMENT, self._on_measurement), (Uuid.RACP, self._on_answer)):
            async with self._step("subscribe to"):
                await self._client.start_notify(uuid.value, receive, bluez={"use_start_notify": True})

    async def status(self) -> Status:
        return await self._read(Uuid.STATUS, partial(codec.decode_status, crc=self._crc))

    async def wait(self, seconds: float) -> None:
        """Returns at the next notification, at once if some are waiting, or after `seconds`."""
        await self._until(lambda: bool(self.records or self.damaged), seconds)

    async def fetch(self, first: int) -> bool:
        """Adds the stored records from `first` on, asking again if any came damaged. True if the sensor finished."""
        for _ in range(TRIES):
            damaged, earlier, self.records = self.damaged, self.records, {}
            answer = await self._report(first)
            self.records = earlier | self.records
            if answer is None or self.damaged == damaged:
                break
        return answer in (control.SUCCESS, control.NO_RECORDS)

    async def write(self, characteristic: str, data: bytes) -> None:
        if not control.may_write(characteristic, data):
            raise ValueError(f"{data.hex()} may not be written to {characteristic}")
        async with self._step("ask"):
            await self._client.write_gatt_char(str(characteristic), data, response=True)

    async def _report(self, first: int) -> int | None:
        self._answer = None
        try:
            await self.write(Uuid.RACP, control.report_from(first))
            while self._answer is None:
                if not await self._until(partial(self._progressed, len(self.records)), REPORT_IDLE_S):
                    await self.write(Uuid.RACP, control.ABORT_REPORT)
                    break
        except LinkError:
            self._require_link()  # a sensor that refuses only this can still give live readings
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

    async def _identify(self) -> Identity:
        self._crc = (await self._read(Uuid.FEATURE, codec.decode_feature)).crc
        start_time = await self._read(Uuid.START_TIME, partial(codec.decode_start_time, crc=self._crc))
        run_time_h = await self._read(Uuid.RUN_TIME, partial(codec.decode_run_time, crc=self._crc))
        return Identity(self.sensor.address, self.sensor.name, start_time, run_time_h)

    async def _read(self, uuid: Uuid, decode: Callable[[bytes], Value]) -> Value:
        for _ in range(TRIES):
            async with self._step("read"):
                data = await self._client.read_gatt_char(uuid.value)
            with suppress(Damaged):
                return decode(bytes(data))
        raise LinkError(f"The sensor {self.sensor.address} keeps sending a damaged {uuid.name.lower()} value. {NEARER}")

    @asynccontextmanager
    async def _step(self, verb: str) -> AsyncIterator[None]:
        self._require_link()
        async with step(f"{verb} the sensor {self.sensor.address}", advice=NEARER):
            yield

    def _require_link(self) -> None:
        if not self._client.is_connected:
            raise LinkError(f"The link to the sensor {self.sensor.address} dropped. {NEARER}")

    def _on_measurement(self, _characteristic: object, data: bytearray) -> None:
        try:
            for record in codec.decode_measurements(bytes(data), crc=self._crc):
                self.records[record.offset_min] = record
        except Damaged:
            self.damaged += 1
        self._news.set()

    def _on_answer(self, _characteristic: object, data: bytearray) -> None:
        with suppress(Damaged):  # the report then ends by its deadline
            answer = control.decode_racp(bytes(data))
            if answer.request_opcode == control.REPORT:
                self._answer = answer.response_code
                self._news.set()


def refuse_unsupported(address: str, services: set[str]) -> None:
    if Uuid.AUTHORIZATION_SERVICE in services:
        cause = "is locked to its maker's app by Authorization Control, which edgepred does not support"
    elif Uuid.SERVICE not in services:
        cause = "does not offer the standard glucose service"
    else:
        return
    remedy = "Check the address with `edgepred scan`, or read the sensor through a phone app over http://."
    raise LinkError(f"The device {address} {cause}. {remedy}", needs_user=True)
