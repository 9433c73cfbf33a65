"""`edgepred run`, through bleak's own BlueZ backend, by the real clock."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import datetime
from itertools import pairwise
from subprocess import PIPE

from firmware_bridge.ble.codec import SensorState, Uuid
from firmware_bridge.ble.simulator.bluez import SimulatedBlueZ
from tests.ble.rig import PATIENCE_S, flipped, until, worn
from tests.support import EDGEPRED, edgepred


class Running:
    def __init__(self, process):
        self.process, self.lines, self.errors = process, [], ""

    async def line(self, **wanted):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                self.lines.append(json.loads(await self.process.stdout.readline()))
                if wanted.items() <= self.lines[-1].items():
                    return self.lines[-1]

    async def said(self, words):
        async with asyncio.timeout(PATIENCE_S):
            self.errors += (await self.process.stderr.readuntil(words.encode())).decode()

    @property
    def values(self):
        return [line["glucose"] for line in self.lines if line["glucose"] is not None]


@asynccontextmanager
async def running(source, state):
    words = [*EDGEPRED, "run", "--source", source, "--state", state, "--format", "jsonl"]
    process = await asyncio.create_subprocess_exec(*words, stdout=PIPE, stderr=PIPE)
    run = Running(process)
    try:
        yield run
    finally:
        process.terminate()
        rest, errors = await process.communicate()
    run.lines += map(json.loads, rest.splitlines())
    run.errors += errors.decode()
    assert process.returncode == 0
    assert "Traceback" not in run.errors


def behind(values, minutes, age_min=600, **traits):
    """A sensor that has yet to measure its last `minutes`, so that a test need not wait for them."""
    sensor = worn(values, age_min - minutes, **traits)
    sensor.began -= minutes * 60
    return sensor


def stored(state):
    rows = [row.split(",") for row in edgepred("history", "--state", state).stdout.splitlines()[1:]]
    return [row[1] for row in rows if row[1]]


async def test_first_contact_damage_a_drop_and_a_restart_give_each_reading_once(bus, tmp_path):
    sensor = behind(range(100, 140), minutes=6)
    source = f"ble:{sensor.address}"
    async with SimulatedBlueZ(sensor).serving(bus) as bluez:
        async with running(source, tmp_path) as run:
            await run.line(glucose=139)
            assert all(line["backfill"] for line in run.lines if line["glucose"] in range(100, 139))
            bluez.notify(sensor, sensor.measure(140, 595))
            assert "backfill" not in await run.line(glucose=140)
            bluez.notify(sensor, flipped(sensor.measure(141, 596)))
            await run.line(glucose=141)
            await run.said("damaged")
            bluez.drop(sensor)
            sensor.measure(142, 597)
            sensor.measure(143, 598)
            await run.said("dropped")
            assert (await run.line(glucose=142))["backfill"]
            await run.line(glucose=143)
        assert run.values == list(range(100, 144))
        await until(lambda: not bluez.connected(sensor))

        sensor.measure(144, 599)
        async with running(source, tmp_path) as again:
            resumed = await again.line(glucose=144)
            bluez.notify(sensor, sensor.measure("-INF", 600))
            low = await again.line(limit="low")
    assert again.values == [144, 40]
    assert resumed["status"] == "ok"
    assert "urgent_low" in low["alerts"]
    assert abs(datetime.fromisoformat(low["time"]).timestamp() - (sensor.began + 600 * 60)) <= 31
    assert stored(tmp_path) == [*map(str, range(100, 145)), "LOW"]
    assert {(uuid, data[0]) for uuid, data in sensor.written} == {(Uuid.RACP, 1)}


async def test_a_fault_is_a_line_and_never_a_number(bus, tmp_path):
    sensor = behind([120], minutes=1)
    async with SimulatedBlueZ(sensor).serving(bus) as bluez, running("ble", tmp_path) as run:
        await run.line(glucose=120)
        bluez.notify(sensor, sensor.measure(50, state=SensorState.MALFUNCTION))
        line = await run.line(status="sensor_error")
    assert (line["glucose"], line["forecast"], run.values) == (None, None, [120])


def overlapping():
    old = behind(range(100, 130), minutes=15)
    return old, worn(range(200, 212), age_min=120, address="C0:DE:00:00:00:02", in_range=False, paired=False)


def check_change(lines):
    lines = [line for line in lines if line["glucose"]]
    assert [line["glucose"] for line in lines if line["glucose"] != 208] == [*range(100, 130), 209, 210, 211]
    assert all(a["time"] < b["time"] for a, b in pairwise(lines))
    assert (lines[29]["status"], lines[30]["status"]) == ("ok", "warming_up")  # the step is no trend


async def test_field_report_13_a_sensor_change_while_it_runs(bus, tmp_path):
    old, new = overlapping()
    async with SimulatedBlueZ(old, new).serving(bus) as bluez, running("ble", tmp_path) as run:
        await run.line(glucose=129)
        new.in_range = new.paired = True
        bluez.remember(new)
        assert (await asyncio.to_thread(edgepred, "unpair", "--yes", old.address)).returncode == 0
        await run.line(glucose=211)
    check_change(run.lines)


async def test_a_sensor_change_across_a_restart(bus, tmp_path):
    old, new = overlapping()
    new.in_range = new.paired = True
    async with SimulatedBlueZ(old, new).serving(bus):
        async with running(f"ble:{old.address}", tmp_path) as first:
            await first.line(glucose=129)
        async with running(f"ble:{new.address}", tmp_path) as second:
            await second.line(glucose=211)
    check_change(first.lines + second.lines)
    assert "207" not in stored(tmp_path)


async def test_without_bluez_it_says_what_to_do_and_keeps_running(bus, tmp_path):
    async with running("ble", tmp_path) as run:
        await run.said("systemctl enable --now bluetooth")


async def test_a_command_to_paste_ends_its_line(bus, tmp_path):
    async with SimulatedBlueZ(powered=False).serving(bus), running("ble", tmp_path) as run:
        await run.said("bluetoothctl power on`.\n")
    assert "\nTrying again: Could not reach Bluetooth" in run.errors
