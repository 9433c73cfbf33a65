from dataclasses import replace

import pytest

from edge_runtime.model.load import SHIPPED_MODEL, load_model
from quantization.flatbuffer import with_card


@pytest.fixture(autouse=True)
def _no_system_bus(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")


@pytest.fixture
def make_model(tmp_path):
    """The shipped network under another card."""

    def make(name, **changes):
        card = replace(load_model().card, **{"name": name, "gate": {"passed": True}} | changes)
        path = tmp_path / f"{name[:3]}.tflite"
        path.write_bytes(with_card(SHIPPED_MODEL.read_bytes(), card))
        return path

    return make
