"""Outputs that exist only in training, to shape the hidden layer. None of their weights is shipped."""

from typing import Any

import numpy as np

from edge_runtime.model.heads import interpolation_matrix
from model_build.backend import keras

ops = keras.ops
layers = keras.layers

PERSONAL_KNOTS = 5  # a person's correction is a smooth curve over the horizons, with its knots closer at the start
PERSONAL_GAIN = 0.3  # it learns more slowly than the shared weights do


def with_training_heads(network: Any, people: int, horizons: int) -> Any:
    """`network`, taking `person` too (-1 for a stranger), with two more outputs.

    `personal` is each person's own linear correction from the hidden layer, such as the device will learn. With it in
    the loss, that layer keeps the directions in which people differ, where a pooled model would average them away.
    `low_slope` says how fast the head `low_logit` would rise with its limit.
    """
    person = keras.Input((), dtype="int32", name="person")
    hidden = network.output["hidden"]
    features = ops.concatenate([hidden, ops.ones_like(hidden[:, :1])], axis=1)
    own = layers.Dense(features.shape[1] * PERSONAL_KNOTS, use_bias=False, kernel_initializer="zeros")
    weights = layers.Reshape((-1, PERSONAL_KNOTS))(own(ops.one_hot(person, people)))
    curves = interpolation_matrix(np.linspace(0, 1, horizons), np.linspace(0, 1, PERSONAL_KNOTS) ** 2)
    at_knots = ops.sum(weights * features[:, :, None], axis=1)
    outputs = {"personal": ops.matmul(at_knots, PERSONAL_GAIN * curves.astype(np.float32))}
    if "low" not in network.output:  # the risk heads have every limit already
        outputs["low_slope"] = ops.exp(layers.Dense(1, kernel_initializer="zeros")(hidden))
    return keras.Model(network.input | {"person": person}, network.output | outputs)
