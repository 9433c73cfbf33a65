"""Turns any network's recipe into the form that survives int8 and warns of lows.

An int8 number has 256 values. Spread over all that glucose can be, they are too coarse for a forecast. Spread over
its changes they are fine enough, so this form takes differences in and gives a change out.
"""

from edge_runtime.model.heads import RISK_HEADS
from firmware_bridge.toml_schema import Table

CLIP = 4.5  # in standard deviations: rare extremes must not stretch the int8 range
INSULIN_MGDL_PER_UNIT = 1.0

TRAINING = {
    "learning_rate": 3e-3,
    "schedule": "cosine",
    "batch": 256,
    "epoch_windows": 50_000,
    "budget_windows": 1_000_000,
    "patience": 0,
    "weight_decay": 0.1,  # small weights keep the activations in a range that 8 bits can resolve
    "clip_norm": 1.0,
}


def deployable_table(table: Table, channels: tuple[str, ...], context: tuple[str, ...]) -> Table:
    """The network, the history, the horizon and the recipe's own `channels` and `context` stay as they are."""
    inputs = {
        "channels": list(dict.fromkeys([*channels, "difference"])),
        "context": list(dict.fromkeys([*context, "now"])),
        "scaling": "standard",
        "clip": CLIP,
    }
    outputs = {
        "heads": ["change", "log_below", "log_above", *RISK_HEADS],
        "low_weight": 4.0,
        "insulin_mgdl_per_unit": INSULIN_MGDL_PER_UNIT,
    }
    loss = {"kind": "interval"}
    if table.get("loss", {}).get("kind") == "gmse":
        loss["clinical_steps"] = table["loss"].get("steps", "polynomial")
    return table | {
        "data": table.get("data", {}) | {"per_person": False},  # one person has too few lows to learn them from
        "inputs": table.get("inputs", {}) | inputs,
        "outputs": table.get("outputs", {}) | outputs,
        "loss": loss,
        "training": TRAINING,
    }
