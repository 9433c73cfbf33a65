"""`python -m firmware_bridge.ble.simulator` plays the demo person as a paired sensor until it is stopped."""

import asyncio
import signal
from contextlib import suppress

from firmware_bridge.ble.simulator.bluez import SimulatedBlueZ, private_bus
from firmware_bridge.ble.simulator.sensor import SimulatedSensor
from firmware_bridge.demo import simulated_person
from firmware_bridge.events import Reading

AGE_MIN = 24 * 60


async def play(bus_address: str) -> None:
    sensor = SimulatedSensor()
    sensor.begin(AGE_MIN)
    readings = [event for event in simulated_person(days=14) if isinstance(event, Reading)]
    async with SimulatedBlueZ(sensor).serving(bus_address) as bluez:
        for offset_min, reading in zip(range(0, 0xFFFF, 5), readings, strict=False):
            if offset_min > AGE_MIN:
                await asyncio.sleep(sensor.began + offset_min * 60 - sensor.clock())
            bluez.notify(sensor, sensor.measure(reading.glucose_mgdl, offset_min))
            if offset_min == AGE_MIN:
                print(f"DBUS_SYSTEM_BUS_ADDRESS={bus_address}", flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the dbus-daemon is stopped too
    with private_bus() as address, suppress(KeyboardInterrupt):
        asyncio.run(play(address))
