from tests.ble.conftest import pytest_pyfunc_call  # noqa: F401 (runs `async def` tests here too)
