"""Outputs that exist only in training, to shape the hidden layer. None of their weights is shipped."""

from typing import Any

import numpy as np

from model_build.backend import keras

ops, layers = keras.ops, keras.layers

PERSONAL_CURVES = 5  # a person's correction is a smooth curve over the horizons
PERSONAL_GAIN = 0.3


def coached(network: Any, people: int, horizons: int) -> Any:
    """`network`, taking `person` too (-1 for a stranger), with two more outputs.

    `personal` is each person's own linear correction from the hidden layer, such as the device will learn. With it in
    the loop, that layer keeps the directions in which people differ, where a pooled model would average them away.
    `low_slope` says how fast the log odds of a low rise with its limit.
    """
    person, hidden = keras.Input((), dtype="int32", name="person"), network.output["hidden"]
    features = ops.concatenate([hidden, ops.ones_like(hidden[:, :1])], axis=1)
    own = layers.Dense(features.shape[1] * PERSONAL_CURVES, use_bias=False, kernel_initializer="zeros")
    weights = layers.Reshape((-1, PERSONAL_CURVES))(own(ops.one_hot(person, people)))
    knots = np.linspace(0, 1, PERSONAL_CURVES) ** 2
    curves = np.array(
        [np.interp(np.linspace(0, 1, horizons), knots, one) for one in np.eye(PERSONAL_CURVES)], "float32"
    )
    personal = ops.matmul(ops.sum(weights * features[:, :, None], axis=1), PERSONAL_GAIN * curves)
    low_slope = ops.exp(layers.Dense(1, kernel_initializer="zeros")(hidden))
    return keras.Model(
        network.input | {"person": person}, network.output | {"personal": personal, "low_slope": low_slope}
    )
