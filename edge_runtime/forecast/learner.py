"""Learning on the device: each forecast is kept until its readings have come, and then teaches the later ones."""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.targets import TOLERANCE_S, nearest_value
from edge_runtime.forecast.correction import Correction
from edge_runtime.forecast.window import Window
from edge_runtime.model.heads import Estimate
from edge_runtime.model.load import Model

KEEP_EVERY_S = 270.0  # faster sensors give no more lessons
LEARN_EVERY_S = 2 * 3600.0
ANCHOR_MIN = 15  # lessons are at the horizons that every sensor has readings for
WINDOW_STEPS = 4  # the newest steps are features too

# Ridge penalties, in rows: how much evidence halves a weight's shrinkage.
HIDDEN_PENALTY, WINDOW_PENALTY, CONTEXT_PENALTY, BIAS_PENALTY = 500.0, 500.0, 3000.0, 500.0
LARGEST_CORRECTION = 1.0  # in units of the typical change at that horizon
LOGITS_PER_WIDTH = 1.0

MISS_SHARE = 0.05  # on each side of the 90% interval
WIDENING_RATE, LARGEST_LOG_WIDENING = 0.005, 1.0
LOW_RANGE_MGDL = 90.0  # forecasts from under this have their own calibration


@dataclass
class Lessons:
    """What was learned, and the forecasts that still wait for their readings."""

    correction: Correction
    log_widening: Floats  # (ordinary or low range, below or above, anchor)
    waiting: Floats  # a row a forecast: its features, then its curves
    origins: list[tuple[float, float]] = field(default_factory=list)  # each row's instant and glucose


class Learner:
    """For a model with a `hidden` head and an interval; any other runs as it was trained."""

    @staticmethod
    def suits(model: Model) -> bool:
        heads = {head.name for head in model.card.heads}
        return {"change", "hidden"} <= heads and bool(heads & {"log_below", "log_sigma", "sigma"})

    def __init__(self, model: Model, lessons: Lessons | None = None) -> None:
        card = model.card
        minutes = np.array(card.horizons_min)
        self._anchors = np.flatnonzero((minutes % ANCHOR_MIN == 0) | (minutes == minutes[-1]))
        self._ahead_s = 60.0 * minutes[self._anchors]
        self._ripe_s = float(self._ahead_s[-1]) + TOLERANCE_S
        self._low_horizon = int(np.abs(minutes - 30).argmin())
        self._typical = np.broadcast_to(next(h.scale for h in card.heads if h.name == "change"), minutes.shape)
        self._largest = self._typical * LARGEST_CORRECTION
        # From the anchors to every horizon. A correction is in typical changes, so it shrinks towards the origin.
        self._spread = np.array([np.interp(minutes, minutes[self._anchors], one) for one in np.eye(len(self._anchors))])

        self._hidden = model.network.shapes["hidden"][0]
        sizes = [self._hidden, min(WINDOW_STEPS, card.inputs.steps) * len(card.inputs.channels)]
        sizes += [model.features.context_size, 1]
        self._penalty = np.repeat([HIDDEN_PENALTY, WINDOW_PENALTY, CONTEXT_PENALTY, BIAS_PENALTY], sizes)
        self._one = np.ones(1)
        rows = int((self._ripe_s + LEARN_EVERY_S) / KEEP_EVERY_S) + 2
        self.lessons = lessons or Lessons(
            Correction.blank(sum(sizes), len(self._anchors)),
            np.zeros((2, 2, len(self._anchors))),
            np.zeros((rows, sum(sizes) + 5 * len(minutes)), np.float32),
        )
        self._apply_lessons()

    def adjust(self, shipped: Estimate, window: Floats, context: Floats, readings: Window) -> Estimate:
        """The network's forecast from the newest reading, as what was learned before that reading amends it."""
        assert shipped.hidden is not None and shipped.below is not None and shipped.above is not None
        now, glucose, origins = readings.instants[-1], readings.values[-1], self.lessons.origins
        if origins and now - origins[0][0] >= self._ripe_s + LEARN_EVERY_S:
            self._learn(readings)

        features = np.concatenate((shipped.hidden, window[-WINDOW_STEPS:], context, self._one), axis=None)
        offered = np.minimum(np.maximum(features @ self._weights, -self._largest), self._largest)
        widen_below, widen_above = self._widening[glucose < LOW_RANGE_MGDL]
        mean, low_logit = shipped.mean, shipped.low_logit
        below, above = shipped.below * widen_below, shipped.above * widen_above
        if self.lessons.correction.pays:
            mean = mean + offered
            if low_logit is not None:
                at = self._low_horizon
                low_logit = low_logit - LOGITS_PER_WIDTH * offered.item(at) / max(shipped.below.item(at), 1.0)

        if not origins or now - origins[-1][0] >= KEEP_EVERY_S:
            curves = shipped.mean, offered, mean, below, above
            np.concatenate((features, *curves), out=self.lessons.waiting[len(origins)])
            origins.append((now, glucose))
        return Estimate(mean, below, above, low_logit, None)

    def distrust(self, instant: float) -> None:
        """The sensor was at fault at `instant`, so the forecasts that reach that far teach nothing."""
        origins = self.lessons.origins
        del origins[bisect_right(origins, instant - self._ripe_s, key=lambda origin: origin[0]) :]

    def _learn(self, readings: Window) -> None:
        lessons, size = self.lessons, len(self._penalty)
        instants, glucose = np.array(lessons.origins).T
        ripe = int(instants.searchsorted(readings.instants[-1] - self._ripe_s, "right"))
        rows = lessons.waiting[:ripe].astype(float)
        lessons.waiting[:-ripe] = lessons.waiting[ripe:]
        del lessons.origins[:ripe]

        truth = nearest_value(*readings.since(instants[0]), instants[:ripe, None] + self._ahead_s)
        shipped, offered, mean, below, above = rows[:, size:].reshape(ripe, 5, -1)[..., self._anchors].swapaxes(0, 1)
        weight = min(max(readings.spacing_s / 300, 1.0), 2.0)  # rows further apart repeat each other less

        misses = np.where(np.isnan(truth), 0.0, np.array([truth < mean - below, truth > mean + above]) - MISS_SHARE)
        for low_range, log_widening in enumerate(lessons.log_widening):
            log_widening += WIDENING_RATE * weight * misses[:, (glucose[:ripe] < LOW_RANGE_MGDL) == low_range].sum(1)
        lessons.log_widening = lessons.log_widening.clip(-LARGEST_LOG_WIDENING, LARGEST_LOG_WIDENING)

        taught, typical, correction = ~np.isnan(truth).all(axis=1), self._typical[self._anchors], lessons.correction
        if taught.any():
            features, penalty = rows[taught, :size], self._penalty.copy()
            hidden_squares = np.trace(correction.gram[: self._hidden]) + np.sum(features[:, : self._hidden] ** 2)
            penalty[: self._hidden] *= hidden_squares / (self._hidden * (correction.rows + len(features))) + 1e-9
            errors = (truth - shipped)[taught] / typical
            correction.learn(features, errors, offered[taught] / typical, weight, penalty)
        self._apply_lessons()

    def _apply_lessons(self) -> None:
        self._weights = self.lessons.correction.weights @ self._spread * self._typical
        self._widening = [tuple(sides) for sides in np.exp(self.lessons.log_widening @ self._spread)]
