"""A simulated sensor and BlueZ on a private bus, with a clock that the test moves."""

import asyncio
from contextlib import aclosing, asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from firmware_bridge.ble.simulator.bluez import SimulatedBlueZ
from firmware_bridge.ble.simulator.sensor import SimulatedSensor
from firmware_bridge.ble.source import BleSource
from firmware_bridge.events import Notice, Reading

PATIENCE_S = 60


class Clock:
    def __init__(self):
        self.seconds = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()

    def __call__(self):
        return self.seconds

    def now(self):
        return datetime.fromtimestamp(self.seconds, UTC)

    def advance(self, minutes):
        self.seconds += minutes * 60


def worn(values=(118, 119, 120), age_min=600, **traits):
    """A sensor whose last value was measured just now."""
    sensor = SimulatedSensor(**traits)
    sensor.begin(age_min)
    for index, value in enumerate(values):
        sensor.measure(value, age_min - 5 * (len(values) - 1 - index))
    return sensor


class Rig:
    def __init__(self, bluez, clock):
        self.bluez, self.clock, self.sensor = bluez, clock, bluez.sensors[0]
        self.source = BleSource(self.sensor.address)

    def connection(self, since=None):
        return aclosing(self.source.batches(since, self.clock.now))

    async def back_fill(self, since=None):
        async with self.connection(since) as batches:
            return await anext(batches)

    def measure(self, value, after_min=5, **options):
        self.clock.advance(after_min)
        self.bluez.notify(self.sensor, self.sensor.measure(value, **options))


@asynccontextmanager
async def rig(bus, **traits):
    clock = Clock()
    async with SimulatedBlueZ(worn(clock=clock, **traits)).serving(bus) as bluez, asyncio.timeout(PATIENCE_S * 4):
        yield Rig(bluez, clock)


def readings(events):
    return [event for event in events if isinstance(event, Reading)]


def values(events):
    return [reading.glucose_mgdl for reading in readings(events)]


def notices(events):
    return " ".join(event.text for event in events if isinstance(event, Notice))


def flipped(notification):
    uuid, data = notification
    return uuid, data[:2] + bytes([data[2] ^ 0x40]) + data[3:]


def descriptors(pid="self"):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.02)
