"""`edgepred doctor`, with stand-ins for the programs and files of a Pi."""

import asyncio
import json
import os
import shutil
import signal
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import gpiozero
import pytest

from edge_runtime.outputs.command import AlarmCommand
from edge_runtime.outputs.gpio import Buzzer
from edge_runtime.receiver import control_client
from edge_runtime.settings import Settings
from edge_runtime.system import doctor
from firmware_bridge.ble.simulator.bluez import SimulatedBlueZ, private_bus
from firmware_bridge.usb.ports import Port
from tests.receiver.rig import Running
from tests.support import edgepred, program

ANY = doctor.Setup(Settings())


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """Makes a program that prints the given words. No other is on the path."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def make(name, words):
        (tmp_path / name).write_text(f"#!/bin/sh\necho {words}\n")
        (tmp_path / name).chmod(0o755)

    return make


@pytest.mark.usefixtures("answers")
@pytest.mark.parametrize(("source", "code", "result"), [("demo", 0, "skipped"), ("ble", 1, "failed")])
def test_missing_bluetooth_fails_only_a_receiver_that_needs_it(tmp_path, source, code, result):
    (tmp_path / "settings.toml").write_text(f'source = "{source}"')
    done = edgepred("doctor", "--json", "--state", tmp_path)
    checks = json.loads(done.stdout)["checks"]
    assert done.returncode == code and checks["bluetooth"]["result"] == result
    assert "bluez" in checks["bluetooth"]["remedy"]
    assert checks["interpreter"]["result"] == "ok" and "known answer" in checks["interpreter"]["detail"]


@pytest.mark.usefixtures("answers")
def test_a_damaged_installed_model_is_named_with_its_remedy_and_the_other_checks_go_on(tmp_path):
    (tmp_path / "model.tflite").write_bytes(b"half a file")
    done = edgepred("doctor", "--state", tmp_path)
    assert done.returncode == 1 and "FAILED" in done.stdout and "edgepred model --rollback" in done.stdout
    assert "MB free" in done.stdout and "nothing is set that can sound" in done.stdout


@pytest.mark.parametrize(("powered", "result", "words"), [(True, "ok", "hci0"), (False, "warning", "rfkill")])
def test_the_adapter(monkeypatch, powered, result, words):
    async def check(address):
        async with SimulatedBlueZ(powered=powered).serving(address):
            return await asyncio.to_thread(doctor.bluetooth, ANY)

    program("dbus-daemon")
    with private_bus() as address:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        finding = asyncio.run(check(address))
    assert finding.result == result and words in finding.detail + finding.remedy


def test_ports(tmp_path, monkeypatch):
    def check(source, *ports):
        monkeypatch.setattr("firmware_bridge.usb.ports.find_ports", lambda: list(ports))
        return doctor.ports(doctor.Setup(Settings(source=source)))

    port = tmp_path / "ttyACM0"
    assert check("ble").result == "skipped"
    assert check("serial").result == check(f"serial:{port}").result == "failed"
    port.touch()
    assert check(f"serial:{port}").result == check("serial", Port(str(port), "dexcom", "")).result == "ok"
    assert "G7" in check("serial", Port(str(port), "unsupported", "")).remedy
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "dialout" in check(f"serial:{port}").remedy


def test_the_clock(answers, monkeypatch):
    assert doctor.clock(ANY).result == "warning"
    answers("timedatectl", "no")
    assert "set-ntp" in doctor.clock(ANY).remedy
    answers("timedatectl", "yes")
    assert doctor.clock(ANY).result == "ok"
    monkeypatch.setattr(doctor, "datetime", SimpleNamespace(now=lambda: datetime(1970, 1, 3)))
    assert doctor.clock(ANY).result == "failed"


@pytest.mark.parametrize(("free_mb", "result"), [(49, "failed"), (499, "warning"), (500, "ok")])
def test_the_disk(tmp_path, monkeypatch, free_mb, result):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mb * 10**6))
    assert doctor.disk(doctor.Setup(Settings(), tmp_path / "not/made/yet")).result == result


@pytest.mark.parametrize(
    ("kernel", "firmware", "result"),
    [
        (None, None, "skipped"),
        ("0", None, "ok"),
        ("1", None, "failed"),
        ("0", "throttled=0x80008", "ok"),
        ("0", "throttled=0x50000", "warning"),
        (None, "throttled=0x50005", "failed"),
        (None, "VCHI initialization failed", "skipped"),
    ],
)
def test_undervoltage(answers, tmp_path, monkeypatch, kernel, firmware, result):
    monkeypatch.setattr(doctor, "HWMON", tmp_path)
    if kernel:
        (tmp_path / "hwmon1").mkdir()
        (tmp_path / "hwmon1/name").write_text("rpi_volt\n")
        (tmp_path / "hwmon1/in0_lcrit_alarm").write_text(f"{kernel}\n")
    if firmware:
        answers("vcgencmd", firmware)
    assert doctor.power(ANY).result == result


def test_an_output_that_cannot_work_fails_before_any_receiver_runs():
    finding = doctor.alarms(doctor.Setup(Settings(outputs=(AlarmCommand(command=("/no/such/program",)),))))
    assert finding.result == "failed" and "no such program" in finding.detail


def test_the_pins_library_may_write_in_its_working_folder_as_it_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gpiozero.Device, "ensure_pin_factory", lambda: Path(".lgd-nfy0").touch())
    assert doctor.alarms(doctor.Setup(Settings(outputs=(Buzzer(buzzer_pin=18),)))).result == "ok"
    assert (Path.cwd(), list(tmp_path.iterdir())) == (tmp_path, [])


def test_alarms_are_not_ok_while_the_receiver_is_stopped_simulated_or_frozen(tmp_path, monkeypatch):
    setup = doctor.Setup(Settings(outputs=(AlarmCommand(command=("true",)),)), tmp_path)
    assert doctor.alarms(setup)[:2] == ("warning", f"no receiver is running on {tmp_path}")
    with Running("--source", "demo", "--state", tmp_path) as run:
        run.next_line()
        assert doctor.alarms(setup)[:2] == ("warning", "the running receiver reads no sensor")
        run.process.send_signal(signal.SIGSTOP)
        os.waitpid(run.process.pid, os.WUNTRACED)
        monkeypatch.setattr(control_client, "ANSWER_S", 0.1)
        assert doctor.alarms(setup) == ("failed", f"the receiver on {tmp_path} does not answer", "Restart it.")
