"""Learning on the device: each forecast is kept until its readings have come, and then teaches the later ones."""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.targets import TOLERANCE_S, any_within, nearest_value
from edge_runtime.features.readings import Window
from edge_runtime.forecast.learning.calibration import LOW_RANGE_MGDL, Tuning
from edge_runtime.forecast.learning.ridge import Correction
from edge_runtime.model.heads import LOW_MGDL, LOW_WITHIN_MIN, Estimate, straight_between
from edge_runtime.model.load import Model

KEEP_EVERY_S = 270.0  # faster sensors give no more lessons
LEARN_EVERY_S = 4 * 3600.0
ANCHOR_MIN = 15  # lessons are at the horizons that every sensor has readings for
WINDOW_STEPS = 8  # the newest steps are features too

# Ridge penalties, in rows: how much evidence halves a weight's shrinkage.
HIDDEN_PENALTY, WINDOW_PENALTY, CONTEXT_PENALTY, BIAS_PENALTY = 700.0, 500.0, 5000.0, 500.0
LARGEST_CORRECTION = 1.0  # in units of the typical change at that horizon
LOGITS_PER_WIDTH = 1.5  # how far the log odds of a low move when the first anchor is corrected by its band's width


@dataclass
class Lessons:
    """What was learned, and the forecasts that still wait for their readings."""

    correction: Correction
    tuning: Tuning
    waiting: Floats  # a row a forecast: its features, then its curves
    origins: list[tuple[float, float, float]] = field(default_factory=list)  # each row's instant, glucose and log odds


class Learner:
    """For a model with the heads that `suits` names; any other runs as it was trained."""

    @staticmethod
    def suits(model: Model) -> bool:
        heads = {head.name for head in model.card.heads}
        return {"change", "hidden", "low_logit"} <= heads and bool(heads & {"log_below", "log_sigma", "sigma"})

    def __init__(self, model: Model, lessons: Lessons | None = None) -> None:
        card = model.card
        minutes = np.array(card.horizons_min)
        self._anchors = np.flatnonzero((minutes % ANCHOR_MIN == 0) | (minutes == minutes[-1]))
        self._first_anchor = int(self._anchors[0])
        self._spread = straight_between(minutes, self._anchors)
        self._ahead_s = 60.0 * minutes[self._anchors]
        self._ripe_s = 60.0 * max(card.horizons_min[-1], LOW_WITHIN_MIN) + TOLERANCE_S
        self._typical = np.full(minutes.shape, next(head.scale for head in card.heads if head.name == "change"))
        self._least, self._most = self._typical * -LARGEST_CORRECTION, self._typical * LARGEST_CORRECTION

        self._hidden = model.network.shapes["hidden"][0]
        sizes = [self._hidden, min(WINDOW_STEPS, card.inputs.steps) * len(card.inputs.channels)]
        sizes += [model.features.context_size, 1]
        self._penalty = np.repeat([HIDDEN_PENALTY, WINDOW_PENALTY, CONTEXT_PENALTY, BIAS_PENALTY], sizes)
        self._one = np.ones(1)
        rows = int((self._ripe_s + LEARN_EVERY_S) / KEEP_EVERY_S) + 2
        self.lessons = lessons or Lessons(
            Correction.blank(sum(sizes), len(self._anchors)),
            Tuning.blank(len(self._anchors)),
            np.zeros((rows, sum(sizes) + 5 * len(minutes)), np.float32),
        )
        self._apply_lessons()

    def adjust(self, shipped: Estimate, window: Floats, context: Floats, readings: Window) -> Estimate:
        """The network's forecast from the newest reading, as what was learned before that reading amends it."""
        mean, below, above, low_logit, hidden = shipped
        assert below is not None and above is not None and low_logit is not None and hidden is not None
        now, glucose, origins = readings.instants[-1], readings.values[-1], self.lessons.origins
        if origins and now - origins[0][0] >= self._ripe_s + LEARN_EVERY_S:
            self._learn(readings)

        features = np.concatenate((hidden, window[-WINDOW_STEPS:], context, self._one), axis=None)
        offered, logit = np.minimum(np.maximum(features @ self._weights, self._least), self._most), low_logit.item()
        if self.lessons.correction.pays:
            mean = mean + offered
            logit -= LOGITS_PER_WIDTH * offered.item(self._first_anchor) / max(below.item(self._first_anchor), 1.0)
        widen_below, widen_above = self._widening[glucose < LOW_RANGE_MGDL]
        below, above = below * widen_below, above * widen_above

        if not origins or now - origins[-1][0] >= KEEP_EVERY_S:
            row = self.lessons.waiting[len(origins)]
            np.concatenate((features, shipped.mean, offered, mean, below, above), out=row)
            origins.append((now, glucose, logit))
        return Estimate(mean, below, above, np.array([logit + self._low_offset]), None)

    def distrust(self, instant: float) -> None:
        """The sensor was at fault at `instant`, so the forecasts that reach that far teach nothing."""
        del self.lessons.origins[self._ripe_by(instant) :]

    def _ripe_by(self, instant: float) -> int:
        return bisect_right(self.lessons.origins, instant - self._ripe_s, key=lambda origin: origin[0])

    def _learn(self, readings: Window) -> None:
        lessons, ripe = self.lessons, self._ripe_by(readings.instants[-1])
        instants, glucose, logits = np.array(lessons.origins[:ripe]).T
        features, curves = np.hsplit(lessons.waiting[:ripe].astype(float), [len(self._penalty)])
        shipped, offered, mean, below, above = curves.reshape(ripe, 5, -1)[..., self._anchors].swapaxes(0, 1)
        lessons.waiting[:-ripe] = lessons.waiting[ripe:]
        del lessons.origins[:ripe]

        truth = nearest_value(*readings.since(instants[0]), instants[:, None] + self._ahead_s)
        known, typical = ~np.isnan(truth), self._typical[self._anchors]
        weight = min(max(readings.spacing_s / 300, 1.0), 2.0)  # rows further apart repeat each other less
        lessons.tuning.learn_band(glucose, truth, mean - below, mean + above, weight)

        judged = known[:, :2].all(axis=1) & (glucose >= LOW_MGDL)
        came = any_within(np.array(readings.lows), instants[judged], 60 * LOW_WITHIN_MIN + TOLERANCE_S)
        lessons.tuning.learn_chance(logits[judged], came, weight)

        if (taught := known.any(axis=1)).any():
            errors, features = (truth - shipped)[taught] / typical, features[taught]
            lessons.correction.learn(features, errors, offered[taught] / typical, weight, self._penalties(features))
        self._apply_lessons()

    def _penalties(self, features: Floats) -> Floats:
        """The inputs are of unit size, but a hidden layer has whatever size its training left it."""
        correction, penalty = self.lessons.correction, self._penalty.copy()
        squares = np.trace(correction.gram[: self._hidden]) + np.sum(features[:, : self._hidden] ** 2)
        penalty[: self._hidden] *= squares / (self._hidden * (correction.rows + len(features))) + 1e-9
        return penalty

    def _apply_lessons(self) -> None:
        # A correction is learned in typical changes, so before the first anchor it shrinks as they do.
        self._weights = self.lessons.correction.weights @ self._spread * self._typical
        self._widening = [tuple(sides) for sides in np.exp(self.lessons.tuning.log_widening @ self._spread)]
        self._low_offset = self.lessons.tuning.low_offset
