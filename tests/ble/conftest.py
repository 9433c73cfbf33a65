import asyncio
import inspect

import pytest

from firmware_bridge.ble.simulator.bluez import private_bus
from tests.support import program


@pytest.fixture(autouse=True)
def no_system_bus(monkeypatch, tmp_path):
    """No test may reach this machine's own Bluetooth."""
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")


@pytest.fixture
def bus(no_system_bus, monkeypatch):
    program("dbus-daemon")
    with private_bus() as address:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        yield address


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs the `async def` tests of this folder."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    names = inspect.signature(pyfuncitem.obj).parameters
    asyncio.run(pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names}))
    return True
