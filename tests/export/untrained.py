"""Real recipes through the real converter, small and with random weights."""

from dataclasses import replace

import numpy as np

from edge_runtime.features.channels import CHANNELS
from edge_runtime.features.extractor import FeatureExtractor
from edge_runtime.features.inputs import Scaling
from edge_runtime.model.card import Card

SMALL = ("network.units=7", "network.dense=[9, 6]", "network.dropout=[]", "inputs.history_min=30")
EVERY_CHANNEL = (f"inputs.channels={list(CHANNELS)}",)
TYPICAL = {  # offset and scale, so that every input moves through many int8 steps
    "glucose": (140.0, 60.0),
    "moving_average": (140.0, 60.0),
    "kalman": (140.0, 60.0),
    "log_glucose": (5.0, 0.4),
    "difference": (0.0, 5.0),
    "interval": (5.0, 6.0),
    "carbs_rectangle": (0.0, 3.0),
    "effective_carbs": (0.0, 20.0),
    "effective_bolus": (0.0, 2.0),
    "effective_bolus_share": (0.0, 2.0),
    "weighted_steps": (0.0, 400.0),
    "change": (0.0, 15.0),
    "log_below": (0.0, 15.0),
    "log_above": (0.0, 15.0),
    "log_sigma": (0.0, 10.0),
}


def untrained_model(folder, recipe_name, settings=(), *, deployable=False, precision="int8", sizes=SMALL):
    from model_build.build_model import build_network
    from model_build.dataset import unscaled_inputs
    from model_build.recipe import load_recipe
    from quantization.convert import convert

    recipe = load_recipe(recipe_name, [*sizes, *settings], deployable=deployable)
    inputs = replace(unscaled_inputs(recipe), channels=_scalings(recipe.inputs.channels))
    chance = np.random.default_rng(0)
    shapes = {"window": (inputs.steps, len(inputs.channels)), "context": (FeatureExtractor(inputs).context_size,)}
    samples = {name: chance.normal(size=(40, *shape)).astype("f4") for name, shape in shapes.items() if all(shape)}
    network = build_network(recipe, samples, 1, unroll=True)
    network.set_weights([chance.normal(0, 0.4, weights.shape) for weights in network.get_weights()])
    horizons = tuple(minutes for minutes in recipe.minutes if minutes > 0)
    card = Card(recipe.name, inputs, horizons, _scalings(recipe.outputs.heads), insulin_mgdl_per_unit=2.0)
    path = folder / f"{recipe_name}.tflite"
    path.write_bytes(convert(network, card, samples, precision))
    return path


def _scalings(names):
    return tuple(Scaling(name, *TYPICAL.get(name, ())) for name in names)
