"""Joins a recipe's parts: the card that fixes the scaling, the network with its heads, the labels and the loss."""

from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from edge_runtime.features.inputs import Scaling
from edge_runtime.glucose import LOW_MGDL, LOW_WITHIN_MIN
from edge_runtime.model.card import AlertRule, Card
from edge_runtime.model.heads import interpolation_matrix
from firmware_bridge.errors import InputError
from model_build.backend import keras
from model_build.dataset import Examples, unscaled_inputs
from model_build.losses import NEARBY_LIMITS_MGDL, Tensor, Tensors, low_chance, mean_where, nearby_limits
from model_build.recipe import MEAN_HEADS, OTHER_HEADS, Recipe
from model_build.storage import Arrays

GLUCOSE_LEVELS = {"glucose", "moving_average", "kalman"}


def draft_card(recipe: Recipe, train: Examples) -> Card:
    """Every scale is fitted on the training windows alone."""
    how, window = recipe.inputs.scaling, train.inputs["window"]
    channels = tuple(_fitted(name, window[..., at], how) for at, name in enumerate(recipe.inputs.channels))
    if recipe.mean_head == "change":
        change, known = np.nan_to_num(train.targets - train.last[:, None]), np.isfinite(train.targets)
        typical = np.sqrt((change**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
        if recipe.outputs.smooth:
            knots, spread = knots_and_spread(recipe.minutes)
            typical = typical[knots] @ spread
        mean = Scaling("change", 0.0, tuple(np.maximum(typical, 1.0).round(3).tolist()))
    else:
        mean = _fitted("glucose", train.targets[np.isfinite(train.targets)], how)
    others = [name for name in recipe.outputs.heads if name not in MEAN_HEADS]
    return Card(
        recipe.name,
        replace(unscaled_inputs(recipe), channels=channels, clip=recipe.inputs.clip or None),
        tuple(minutes for minutes in recipe.minutes if minutes > 0),
        (mean, *(Scaling(name, 0.0, 1.0 if name in OTHER_HEADS else mean.scale) for name in others)),
        AlertRule(p_low=cast(Any, asdict(recipe.alerts))),
        recipe={"protocol": recipe.label, **recipe.table},
    )


def knots_and_spread(minutes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The horizons that a smooth head learns, and the straight lines from those to all.

    A 15-minute sensor has no targets between them, so its forecasts there would be those of another sensor.
    """
    ahead = np.array(minutes)
    knots = np.flatnonzero((ahead < 15) | (ahead % 15 == 0) | (ahead == ahead[-1]))
    return knots, interpolation_matrix(ahead, ahead[knots]).astype(np.float32)


def _fitted(name: str, values: np.ndarray, how: str) -> Scaling:
    if how == "standard":
        offset, scale = values.mean(dtype=float), values.std(dtype=float)
    elif how == "minmax":
        offset, scale = values.min(), np.ptp(values)
    else:
        offset, scale = 0.0, 100.0 if name in GLUCOSE_LEVELS else np.abs(values).max()
    return Scaling(name, round(float(offset), 4), round(float(scale), 4) or 1.0)


def labels(card: Card, part: Examples) -> Arrays:
    """What the losses compare with. Missing targets are zeros, and `known` masks them."""
    mean = card.heads[0]
    origin = mean.offset + (part.last[:, None] if mean.name == "change" else 0.0)
    soon = part.targets[:, np.flatnonzero(np.array(card.horizons_min) <= LOW_WITHIN_MIN), None]
    # The chance of a low is not scored during one, but it is shown, so it is taught there too.
    during_a_low = (part.last < LOW_MGDL) & np.isfinite(soon).any(axis=(1, 2))
    low = np.where(during_a_low, (soon < LOW_MGDL).any(axis=(1, 2)), part.low)[:, None]
    arrays = {
        "target": (part.targets - origin) / np.array(mean.scale),
        "mgdl": part.targets,
        "scale": np.broadcast_to(mean.scale, part.targets.shape),
        "known": np.isfinite(part.targets),
        "low": low,
        "low_known": np.isfinite(low),
        "under": (soon < NEARBY_LIMITS_MGDL).any(axis=1),
        "under_known": np.isfinite(soon).any(axis=1) & (part.last[:, None] >= NEARBY_LIMITS_MGDL),
    }
    return {name: np.nan_to_num(array.astype(np.float32)) for name, array in arrays.items()}


def total_loss(recipe: Recipe, outputs: Tensors, truth: Tensors) -> Tensor:
    def error(mean: Tensor) -> Tensor:
        return mean_where(truth["known"], recipe.loss(outputs | {"mean": mean}, truth))

    plan, mean = recipe.training, outputs[recipe.mean_head]
    loss = error(mean)
    if plan.personal_share:
        loss += plan.personal_share * (error(mean + outputs["personal"]) - loss)
    if "low_logit" in outputs:
        loss += recipe.outputs.low_weight * mean_where(truth["low_known"], low_chance(outputs, truth))
        if plan.nearby_limits_weight:
            loss += plan.nearby_limits_weight * mean_where(truth["under_known"], nearby_limits(outputs, truth))
    return loss


def build_network(recipe: Recipe, like: Arrays, batch_size: int | None = None, *, unroll: bool = False) -> Any:
    """A network for inputs shaped `like` these. A part gives features, or a dict of `hidden` and its own heads."""
    inputs = {name: keras.Input(tensor.shape[1:], batch_size, name=name) for name, tensor in like.items()}
    made = recipe.network(inputs["window"], inputs.get("context"), unroll)
    outputs = made if isinstance(made, dict) else {"hidden": made}
    features = outputs["hidden"]
    steps = features.shape[1] if len(features.shape) == 3 else None
    if steps and (recipe.outputs.span != "shifted_row" or steps != len(recipe.minutes)):
        raise InputError(f"recipe {recipe.name}: network.every_step needs outputs.span = 'shifted_row', and no filters")
    # A model of change starts as the last value, which is already a fair forecast.
    start = "zeros" if recipe.mean_head == "change" else "glorot_uniform"
    for head in (head for head in recipe.outputs.heads if head not in outputs):
        width = 1 if steps or head == "low_logit" else len(recipe.minutes)
        knots, spread = knots_and_spread(recipe.minutes)
        smooth = recipe.outputs.smooth and width > len(knots)
        outputs[head] = keras.layers.Dense(len(knots) if smooth else width, kernel_initializer=start, name=head)(
            features
        )
        if smooth:
            outputs[head] = keras.ops.matmul(outputs[head], spread)
        if steps:
            outputs[head] = keras.layers.Flatten()(outputs[head])
    return keras.Model(inputs, {head: outputs[head] for head in recipe.outputs.heads})


def start_at_the_average(network: Any, truth: Arrays) -> None:
    """Sets the heads' biases, which Adam would take thousands of steps to carry so far."""
    target = truth["target"][truth["known"] > 0]
    low_share = (truth["low"].sum() + 1) / (truth["low_known"].sum() + 2)
    starts = {
        "glucose": target.mean(),
        "log_sigma": np.log(target.std() + 1e-3),
        "low_logit": np.log(low_share / (1 - low_share)),
    }
    for layer in network.layers:
        if layer.name in starts and isinstance(layer, keras.layers.Dense):
            layer.bias.assign(np.full(layer.bias.shape, starts[layer.name], np.float32))
