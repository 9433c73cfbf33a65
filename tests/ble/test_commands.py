"""`scan`, `pair` and `unpair`, as a user runs them."""

import asyncio
import os
import pty
import signal
import sys
from contextlib import aclosing
from datetime import UTC, datetime
from functools import partial

import pytest
from click.testing import CliRunner
from dbus_fast import Message

from edgepred.cli import main
from firmware_bridge.ble import devices, pairing
from firmware_bridge.ble.codec import Uuid
from firmware_bridge.ble.simulator.bluez import SimulatedBlueZ
from firmware_bridge.ble.simulator.sensor import SimulatedSensor
from firmware_bridge.ble.source import BleSource
from firmware_bridge.errors import LinkError
from firmware_bridge.usb import ports
from tests.ble.rig import readings, rig, values
from tests.support import EDGEPRED, edgepred, program

ADDRESS = SimulatedSensor.address


async def command(*words, typed=""):
    done = await asyncio.to_thread(edgepred, *words, input=typed)
    assert "Traceback" not in done.stderr
    return done


async def test_from_scan_through_pair_to_readings_and_unpair(bus):
    async with rig(bus, paired=False, pin=12345) as it:
        listed = await command("scan", "--seconds", 1)
        assert listed.stdout.split()[:4] == [f"ble:{ADDRESS}", "AC-SIMULATED", "not", "paired:"]
        paired = await command("pair", "--pin", "012345", "--yes", f"ble:{ADDRESS}".lower())
        assert (paired.returncode, paired.stdout) == (0, f"Paired. Next: edgepred run --source ble:{ADDRESS}\n")
        assert "alarms" in paired.stderr
        assert (it.sensor.written, it.bluez.connected(it.sensor)) == ([], False)
        assert (await command("pair", "--yes", ADDRESS)).stdout.startswith("Already paired")
        assert values(await it.back_fill()) == [118, 119, 120]
        assert (await command("unpair", ADDRESS, typed="y\n")).returncode == 0
        assert not it.sensor.paired
        again = await command("unpair", "--yes", ADDRESS)
        assert (again.returncode, "edgepred scan" in again.stderr) == (2, True)


@pytest.mark.parametrize(
    ("words", "typed", "code", "message"),
    [
        ([], "y\n123 456\n", 0, "PIN: "),
        (["--pin", "123456"], "\n", 1, "alarms"),
        (["--pin", "123456"], "", 2, "--yes"),
        (["--yes"], "", 2, "--pin"),
        (["--yes", "--pin", "12345"], "", 2, "six digits"),
        (["--yes", "--pin", "654321"], "", 2, "refused the PIN"),
    ],
)
async def test_pair_needs_consent_and_the_right_pin(bus, words, typed, code, message):
    async with rig(bus, paired=False) as it:
        done = await command("pair", *words, ADDRESS, typed=typed)
        assert (done.returncode, it.sensor.paired, it.bluez.connected(it.sensor)) == (code, code == 0, False)
        assert message in done.stderr
        assert "654321" not in done.stderr


async def pin_of(sensor):
    return sensor.pin


@pytest.mark.parametrize("faults", [{}, {"RemoveDevice": "org.bluez.Error.Failed"}])
async def test_the_right_pin_works_straight_after_a_wrong_one(bus, faults):
    async with rig(bus, paired=False) as it:
        it.bluez.faults = faults
        with pytest.raises(LinkError, match="refused the PIN"):
            await pairing.pair(ADDRESS, partial(pin_of, SimulatedSensor(pin=999999)))
        assert len(await devices.scan(0.2)) == (0 if faults else 1)
        assert await pairing.pair(ADDRESS, partial(pin_of, it.sensor))
        assert values(await it.back_fill()) == [118, 119, 120]


async def test_pair_does_not_call_a_lost_bond_paired_and_its_remedy_works(bus):
    async with rig(bus, lost_bond=True) as it:
        done = await command("pair", "--yes", ADDRESS)
        assert (done.returncode, done.stdout, it.sensor.paired) == (2, "", True)
        assert f"`edgepred unpair {ADDRESS}`" in done.stderr
        await devices.forget(ADDRESS)
        assert await pairing.pair(ADDRESS, partial(pin_of, it.sensor))
        assert values(await it.back_fill()) == [118, 119, 120]


async def test_pair_leaves_a_working_link_and_an_absent_sensor_alone(bus):
    async with rig(bus) as it:
        async with it.connection() as batches:
            await anext(batches)
            assert not await pairing.pair(ADDRESS, None)
            assert it.bluez.connected(it.sensor)
        it.sensor.in_range = False
        assert not await pairing.pair(ADDRESS, None)


async def test_on_an_installed_system_pair_points_to_the_service(bus, monkeypatch, tmp_path):
    monkeypatch.setenv("EDGEPRED_SETTINGS", str(tmp_path / "settings.toml"))
    async with rig(bus):
        assert (await command("pair", "--yes", ADDRESS)).stdout.endswith("Next: edgepred status\n")


@pytest.mark.parametrize("interrupted", [False, True])
async def test_the_pin_prompt_at_a_terminal(bus, interrupted):
    keyboard, terminal = pty.openpty()
    async with rig(bus, paired=False) as it:
        words = [*EDGEPRED, "pair", "--yes", ADDRESS]
        process = await asyncio.create_subprocess_exec(*words, stdin=terminal, stderr=asyncio.subprocess.PIPE)
        await process.stderr.readuntil(b"PIN: ")
        if interrupted:
            process.send_signal(signal.SIGINT)
        else:
            os.write(keyboard, b"123456\n")
        assert (await process.wait(), it.sensor.paired) == ((130, False) if interrupted else (0, True))
    os.close(keyboard)
    os.close(terminal)


async def test_the_pin_goes_to_the_chosen_sensor_only(bus):
    class Curious(SimulatedBlueZ):
        async def _pair(self, sensor, caller):
            request = Message(caller, pairing.AGENT_PATH, "org.bluez.Agent1", "RequestPasskey")
            request.signature, request.body = "o", ["/org/bluez/hci0/dev_other"]
            self.answer = await self._bus.call(request)
            await super()._pair(sensor, caller)

    async def pin():
        return 123456

    async with Curious(SimulatedSensor(paired=False)).serving(bus) as bluez:
        assert await pairing.pair(ADDRESS, pin)
        assert bluez.answer.error_name == "org.bluez.Error.Rejected"


async def test_an_unsupported_sensor_is_refused_before_its_app_is_cut_off(bus):
    async with rig(bus, paired=False, services=(Uuid.SERVICE, Uuid.AUTHORIZATION_SERVICE)) as it:
        with pytest.raises(LinkError, match="Authorization Control"):
            await pairing.pair(ADDRESS, None)
        assert not it.sensor.paired


async def test_scan_lists_paired_and_connected_sensors_and_disarms_their_names(bus):
    away = SimulatedSensor("C0:DE:00:00:00:02", "\x1b[2Jaway\n", in_range=False)
    speaker = SimulatedSensor("C0:DE:00:00:00:03", services=())
    async with rig(bus) as it, it.connection() as batches:
        await anext(batches)
        it.bluez.sensors += [away, speaker]
        it.bluez.remember(away)
        found = [(sensor.name, near) for sensor, near in await devices.scan(0.1)]
        assert found == [("AC-SIMULATED", True), ("?[2Jaway?", False)]


@pytest.mark.parametrize(("adapter", "words"), [({"adapter": False}, "Plug one in"), ({"powered": False}, "rfkill")])
async def test_a_missing_adapter_is_explained(bus, adapter, words):
    with pytest.raises(LinkError, match="BlueZ is not running"):
        await asyncio.to_thread(devices.check_adapter)
    async with SimulatedBlueZ(**adapter).serving(bus):
        done = await command("pair", "--yes", ADDRESS)
        assert (done.returncode, words in done.stderr) == (2, True)


async def test_a_working_adapter_is_named(bus):
    async with rig(bus):
        assert await asyncio.to_thread(devices.check_adapter) == "hci0 is on"


def test_scan_lists_usb_receivers_without_bluetooth(monkeypatch):
    plugged = [ports.Port("/dev/ttyACM0", "dexcom", "G6"), ports.Port("/dev/ttyACM1", "unsupported", "G7")]
    monkeypatch.setattr(ports, "find_ports", lambda: plugged)
    done = CliRunner().invoke(main, ["scan"])
    assert (done.exit_code, done.stdout.split()[0]) == (0, "serial:/dev/ttyACM0")
    assert "BlueZ is not running" in done.stderr
    assert ports.G7_ADVICE in done.stderr
    plugged.clear()
    assert CliRunner().invoke(main, ["scan"]).exit_code == 2


def test_a_mistyped_address_is_refused():
    done = CliRunner().invoke(main, ["pair", "--yes", "C0:DE"])
    assert (done.exit_code, "edgepred scan" in done.stderr) == (2, True)


async def test_the_simulator_runs_on_its_own(monkeypatch):
    program("dbus-daemon")
    words = [sys.executable, "-m", "firmware_bridge.ble.simulator"]
    process = await asyncio.create_subprocess_exec(*words, stdout=asyncio.subprocess.PIPE)
    try:
        monkeypatch.setenv(*(await process.stdout.readline()).decode().strip().split("=", 1))
        async with aclosing(BleSource(None).batches(None, lambda: datetime.now(UTC))) as batches:
            assert len(readings(await anext(batches))) > 270
    finally:
        process.terminate()
    assert await process.wait() == 0
