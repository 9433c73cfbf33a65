"""Loss parts. Each gives a loss for every window and horizon; its keywords are a recipe's keys.

`outputs` are the heads by name, with `mean` for whichever of them is the mean. `labels` has the `target` in the mean's
own units, the same in `mgdl`, and the `scale` between the two.
"""

import math
from typing import Any, Literal

import numpy as np

from edge_runtime.glucose import LOW_MGDL
from model_build.backend import keras

Tensor = Any
Tensors = dict[str, Tensor]
Steps = Literal["polynomial", "logistic"]
ops = keras.ops

MIN_LOG_SIGMA = math.log(1e-4)
NEARBY_LIMITS_MGDL = np.array([60, 80, 90, 100], np.float32)
USUAL_LOGITS_PER_MGDL = 0.2
MISS_PENALTY = 20  # of the interval score: 2 over the share of readings that a 90% interval leaves out


def mse(outputs: Tensors, labels: Tensors) -> Tensor:
    return ops.square(outputs["mean"] - labels["target"])


def gaussian(outputs: Tensors, labels: Tensors) -> Tensor:
    """The negative log likelihood."""
    log_sigma = ops.maximum(outputs["log_sigma"], MIN_LOG_SIGMA)
    return log_sigma + 0.5 * mse(outputs, labels) * ops.exp(-2 * log_sigma) + 0.5 * math.log(2 * math.pi)


def interval(
    outputs: Tensors,
    labels: Tensors,
    *,
    band_weight: float = 0.125,
    calm_power: float = 0.5,
    near_power: float = 0.0,
    clinical_steps: Steps | None = None,
) -> Tensor:
    """Squared error for the mean, and the interval score for the band, which may be skewed.

    Calm windows say more about the mean than wild ones, so each counts by its band's width to the power -`calm_power`.
    Likewise each horizon counts by its typical change to the power -`near_power`.
    With `clinical_steps`, the squared error is that of `gmse`.
    """
    below = ops.exp(outputs["log_below"])
    above = ops.exp(outputs["log_above"])
    calm = ops.stop_gradient(ops.exp(-calm_power * (outputs["log_below"] + outputs["log_above"]) / 2))
    error = labels["target"] - ops.stop_gradient(outputs["mean"])
    score = below + above + MISS_PENALTY * (ops.relu(error - above) + ops.relu(-error - below))
    near = labels["scale"][:1] ** -near_power
    squared = gmse(outputs, labels, steps=clinical_steps) if clinical_steps else mse(outputs, labels)
    return (calm * squared + band_weight * score) * near / ops.mean(near)


def gmse(outputs: Tensors, labels: Tensors, *, steps: Steps = "polynomial") -> Tensor:
    """Squared error that weighs overestimated lows and underestimated highs more.

    The polynomial steps are Del Favero's. The logistic ones, three times as wide, are those of Martinsson's code.
    """
    step = _polynomial_step if steps == "polynomial" else _logistic_step
    width = 1 if steps == "polynomial" else 3
    mgdl = labels["mgdl"]
    error = (outputs["mean"] - labels["target"]) * labels["scale"]
    hidden_low = step((85 - mgdl) / (30 * width)) * step(error / (10 * width))
    hidden_high = step((mgdl - 155) / (100 * width)) * step(-error / (20 * width))
    return (1 + 1.5 * hidden_low + hidden_high) * mse(outputs, labels)


def low_chance(outputs: Tensors, labels: Tensors) -> Tensor:
    """Cross entropy, which is proper: the chance that it teaches is calibrated."""
    return ops.binary_crossentropy(labels["under_70"], outputs["low_logit"], from_logits=True)


def nearby_limits(outputs: Tensors, labels: Tensors) -> Tensor:
    """The same for limits near 70, whose log odds lie on one line with its own. Lows are rare; these are less so."""
    logits = outputs["low_logit"] + outputs["low_slope"] * (NEARBY_LIMITS_MGDL - LOW_MGDL) * USUAL_LOGITS_PER_MGDL
    return ops.binary_crossentropy(labels["under"], logits, from_logits=True)


def mean_where(known: Tensor, values: Tensor) -> Tensor:
    return ops.sum(values * known) / ops.maximum(ops.sum(known), 1.0)


def _polynomial_step(u: Tensor) -> Tensor:
    z = 2 * ops.clip(u, 0.0, 1.0) - 1
    return 0.5 + z - z**3 + 0.5 * z**3 * ops.abs(z)


def _logistic_step(u: Tensor) -> Tensor:
    return ops.sigmoid(2 * math.log(4) * (u - 0.5))
