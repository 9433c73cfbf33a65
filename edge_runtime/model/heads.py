"""What a network's outputs mean. A released head never changes its meaning."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.model.card import Card

HEADS = {
    "glucose": "the mean in mg/dL, at each horizon",
    "change": "the mean, as a change from the newest reading",
    "sigma": "the standard deviation of a Gaussian around the mean",
    "log_sigma": "its logarithm; the scale multiplies the result",
    "log_below": "the logarithm of the distance from the mean down to the 5% quantile, scaled likewise",
    "log_above": "the same, up to the 95% quantile",
    "low_logit": "the log odds of a reading under 70 mg/dL within 30 minutes",
    "hidden": "the last hidden layer, from which the device learns its wearer",
}
LOW_MGDL, LOW_WITHIN_MIN = 70.0, 30  # the event that `low_logit` is about
FLOOR_MGDL, CEILING_MGDL = 20.0, 600.0
SIGMAS_TO_90_PERCENT = 1.6449


class Estimate(NamedTuple):
    """One forecast or a batch of them; the last axis is the horizon. Absent heads are None."""

    mean: Floats
    below: Floats | None
    above: Floats | None
    low_logit: Floats | None
    hidden: Floats | None

    def curves(self) -> Floats:
        """The mean, then the 90% interval's low and high edges if it has any, all within what glucose can be."""
        mean = self.mean
        curves = [mean] if self.below is None or self.above is None else [mean, mean - self.below, mean + self.above]
        return np.minimum(np.maximum(curves, FLOOR_MGDL), CEILING_MGDL)

    def bounded(self) -> tuple[Floats, Floats | None, Floats | None]:
        mean, low, high, *_ = *self.curves(), None, None
        return mean, low, high

    @property
    def p_low(self) -> Floats | None:
        return None if self.low_logit is None else 0.5 + 0.5 * np.tanh(self.low_logit[..., 0] / 2)


class Decoder:
    def __init__(self, card: Card) -> None:
        self._offset = {head.name: head.offset for head in card.heads}
        self._scale = {head.name: np.array(head.scale, dtype=float) for head in card.heads}

    def __call__(self, outputs: Mapping[str, Floats], last_mgdl: float | Floats) -> Estimate:
        """`outputs` by head name, as the network gives them. For a batch, `last_mgdl` is a column."""
        scale = self._scale
        if "change" in scale:
            mean = outputs["change"] * scale["change"] + (last_mgdl + self._offset["change"])
        else:
            mean = outputs["glucose"] * scale["glucose"] + self._offset["glucose"]
        below = above = None
        if "log_below" in scale:
            below = np.exp(outputs["log_below"]) * scale["log_below"]
            above = np.exp(outputs["log_above"]) * scale["log_above"]
        elif "log_sigma" in scale:
            below = above = np.exp(outputs["log_sigma"]) * scale["log_sigma"] * SIGMAS_TO_90_PERCENT
        elif "sigma" in scale:
            below = above = np.maximum(outputs["sigma"], 0.0) * scale["sigma"] * SIGMAS_TO_90_PERCENT
        return Estimate(mean, below, above, outputs.get("low_logit"), outputs.get("hidden"))


def straight_between(minutes: Floats, knots: Any) -> Floats:
    """The matrix that takes values at the horizons with these indices to all horizons, by straight lines."""
    return np.array([np.interp(minutes, minutes[knots], one) for one in np.eye(len(knots))])
