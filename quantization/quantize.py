"""A trained folder to a model file: calibrate, convert, compare, and write the verdict on the card."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge_runtime.model.card import Card, Precision
from edge_runtime.model.heads import Decoder, Estimate
from edge_runtime.model.load import Model, parse_model
from firmware_bridge.errors import InputError
from model_build.dataset import Examples
from model_build.trained import Trained, load_trained
from quantization.calibrate import choose_windows, with_headroom
from quantization.flatbuffer import with_card, with_known_answer
from quantization.gate import Comparison, compare

CENTRING_WINDOWS = 1000


@dataclass(frozen=True)
class Quantized:
    data: bytes  # the model file
    card: Card
    comparison: Comparison

    @property
    def failures(self) -> list[str]:
        return self.comparison.failures

    @property
    def passed(self) -> bool:
        return not self.failures


def quantize(folder: Path | str, precision: Precision = "int8") -> Quantized:
    """Prints and writes nothing. A model that failed the gate is returned too, and says so on its card."""
    trained = load_trained(folder)
    trained.refuse_if_not_for_device()
    from quantization.convert import convert  # TensorFlow takes seconds to load: refuse first

    inputs = trained.calibration.inputs
    outputs = trained.outputs(inputs)
    if not all(np.isfinite(tensor).all() for tensor in outputs.values()):
        raise InputError(f"{folder}: the network's outputs are not numbers. Train it again at a lower learning rate.")
    network, windows = trained.network(batch_size=1), choose_windows(inputs, outputs)
    if precision == "int16x8":
        data = _centred(convert(network, trained.card, with_headroom(windows), precision), trained)
    else:  # 8 bits have no range to spare
        data = convert(network, trained.card, windows, precision)

    model, held_out = parse_model(data), trained.held_out
    comparison = compare(held_out, model.card.horizons_min, trained.estimate(held_out), _on_device(model, held_out))
    verdict = {"passed": not comparison.failures, "failures": comparison.failures, "notes": comparison.notes}
    card = replace(model.card, gate=verdict, accuracy=_accuracy(comparison, held_out))
    return Quantized(with_card(data, card), card, comparison)


def _centred(data: bytes, trained: Trained) -> bytes:
    """Rounded weights move all forecasts by nearly the same amount. The mean head's offset takes that back."""
    model, sample = parse_model(data), trained.calibration.at_most(CENTRING_WINDOWS)
    drift = float(np.mean(_on_device(model, sample).mean - trained.estimate(sample).mean))
    mean, *others = model.card.heads
    card = replace(model.card, heads=(replace(mean, offset=round(mean.offset - drift, 4)), *others))
    return with_known_answer(data, card)


def _on_device(model: Model, part: Examples) -> Estimate:
    """One window at a time, by the device's own code."""
    windows = part.inputs["window"].astype(float)
    contexts = part.inputs.get("context", np.empty((len(windows), 0))).astype(float)
    rows = [model.network(window, context) for window, context in zip(windows, contexts, strict=True)]
    outputs = {head: np.array([row[head] for row in rows]) for head in model.network.output_names}
    return Decoder(model.card.heads)(outputs, part.last[:, None])


def _accuracy(comparison: Comparison, held_out: Examples) -> dict[str, Any]:
    rows = [row for row in comparison.rows if row.subset == "all"]
    coverages = [row.after.coverage_percent for row in rows]
    return {
        "method": "held-out windows, pooled, without on-device learning",
        "windows": len(held_out),
        "people": len(np.unique(held_out.person)),
        "minutes": [row.minutes for row in rows],
        "rmse_mgdl": [round(row.after.rmse, 2) for row in rows],
        "float_rmse_mgdl": [round(row.before.rmse, 2) for row in rows],
        "last_value_rmse_mgdl": [round(row.last_value_rmse, 2) for row in rows],
        "clarke_a_percent": [round(row.after.zones_percent["A"], 1) for row in rows],
        "coverage_percent": [None if coverage is None else round(coverage, 1) for coverage in coverages],
    }
