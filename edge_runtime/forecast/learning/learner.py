"""Learning on the device: each forecast is kept until its readings have come, and then amends the later ones."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.history import History
from edge_runtime.features.origin import STEP_S
from edge_runtime.features.readings import RecentReadings
from edge_runtime.forecast.learning.calibration import LOW_RANGE_MGDL, Calibrations
from edge_runtime.forecast.learning.pending import DueForecasts, KeptCurves, PendingForecasts
from edge_runtime.forecast.learning.ridge import Correction
from edge_runtime.glucose import LOW_MGDL, LOW_WITHIN_MIN, TOLERANCE_S, any_within, nearest_value
from edge_runtime.model.heads import Estimate, interpolation_matrix
from edge_runtime.model.load import Model

KEEP_EVERY_S = 270.0  # a faster sensor's forecasts only repeat each other
LEARN_EVERY_S = 4 * 3600.0
ANCHOR_MIN = 15  # it learns at the horizons that every sensor has readings for, and interpolates between them
WINDOW_STEPS = 8  # the newest steps are features too
MAX_ROW_WEIGHT = 2.0  # a slow sensor's rows repeat each other less, so each counts for more

# Ridge penalties, in rows: how much evidence halves a weight's shrinkage.
HIDDEN_PENALTY = 700.0
WINDOW_PENALTY = 500.0
CONTEXT_PENALTY = 5000.0
BIAS_PENALTY = 500.0

MAX_CORRECTION = 1.0  # in units of the typical change at that horizon
LOGITS_PER_WIDTH = 1.5  # how far the log odds of a low move when the first anchor is corrected by its band's width
BIAS_FEATURE = np.ones(1)


@dataclass
class LearnerState:
    correction: Correction
    calibrations: Calibrations
    pending: PendingForecasts


class Learner:
    @staticmethod
    def supports(model: Model) -> bool:
        """Any other model runs as it was trained."""
        heads = model.card.head_names
        has_band = bool(heads & {"log_below", "log_sigma", "sigma"})
        return {"change", "hidden"} <= heads and has_band and model.card.gives_chance

    def __init__(self, model: Model, state: LearnerState | None = None) -> None:
        card = model.card
        minutes = np.array(card.horizons_min)
        self._anchors = np.flatnonzero((minutes % ANCHOR_MIN == 0) | (minutes == minutes[-1]))
        self._anchors_s = 60.0 * minutes[self._anchors]
        self._to_all_horizons = interpolation_matrix(minutes, minutes[self._anchors])
        self._due_after_s = 60.0 * max(card.horizons_min[-1], LOW_WITHIN_MIN) + TOLERANCE_S
        self._typical_change = np.full(minutes.shape, next(head.scale for head in card.heads if head.name == "change"))
        self._max_correction = MAX_CORRECTION * self._typical_change

        self._hidden_size = model.network.shapes["hidden"][0]
        window_size = min(WINDOW_STEPS, card.inputs.steps) * len(card.inputs.channels)
        self._penalty = np.repeat(
            [HIDDEN_PENALTY, WINDOW_PENALTY, CONTEXT_PENALTY, BIAS_PENALTY],
            [self._hidden_size, window_size, model.features.context_size, len(BIAS_FEATURE)],
        )
        capacity = int((self._due_after_s + LEARN_EVERY_S) / KEEP_EVERY_S) + 2
        self.state = state or LearnerState(
            Correction.blank(len(self._penalty), len(self._anchors)),
            Calibrations.blank(len(self._anchors)),
            PendingForecasts.blank(capacity, len(self._penalty), len(minutes)),
        )
        self._take_up_state()

    def adjust(self, network: Estimate, window: Floats, context: Floats, history: History) -> Estimate:
        """The network's forecast from the newest reading, as what was learned before that reading amends it."""
        assert network.below is not None and network.above is not None
        assert network.low_logit is not None and network.hidden is not None
        now = history.readings.instants[-1]
        glucose = history.readings.values[-1]
        pending = self.state.pending
        if pending.has_one_by(now - self._due_after_s - LEARN_EVERY_S):
            self._learn(pending.pop_by(now - self._due_after_s, len(network.mean)), history.readings)

        features = np.concatenate((network.hidden, window[-WINDOW_STEPS:], context, BIAS_FEATURE), axis=None)
        correction = np.minimum(np.maximum(features @ self._weights, -self._max_correction), self._max_correction)
        mean = network.mean
        low_shift = 0.0
        if self.state.correction.is_beneficial:
            first = self._anchors.item(0)
            mean = mean + correction
            low_shift = -LOGITS_PER_WIDTH * correction.item(first) / max(network.below.item(first), 1.0)
        widening = self._widening_when_low if glucose < LOW_RANGE_MGDL else self._widening
        below = network.below * widening[0]
        above = network.above * widening[1]

        if not pending.has_one_after(now - KEEP_EVERY_S):
            curves = KeptCurves(network.mean, correction, mean, below, above)
            pending.add(now, glucose, network.low_logit.item() + low_shift, features, curves)

        low_shift += self.state.calibrations.low_offset
        risk = dict(network.risk)
        if risk:
            risk["low"] = risk["low"] + low_shift
        return Estimate(mean, below, above, network.low_logit + low_shift, risk=risk)

    def discard_pending(self, instant: float) -> None:
        """The sensor was at fault at `instant`, so nothing is learned from the forecasts that reach that far."""
        self.state.pending.discard_after(instant - self._due_after_s)

    def _learn(self, due: DueForecasts, readings: RecentReadings) -> None:
        curves = KeptCurves(*(curve[:, self._anchors] for curve in due.curves))
        truth = nearest_value(*readings.since(due.instants[0]), due.instants[:, None] + self._anchors_s)
        known = ~np.isnan(truth)
        weight = min(max(readings.spacing_s / STEP_S, 1.0), MAX_ROW_WEIGHT)

        calibrations = self.state.calibrations
        calibrations.learn_band(due.glucose, truth, curves.mean - curves.below, curves.mean + curves.above, weight)
        judged = known[:, : LOW_WITHIN_MIN // ANCHOR_MIN].all(axis=1) & (due.glucose >= LOW_MGDL)
        came = any_within(np.array(readings.lows), due.instants[judged], 60 * LOW_WITHIN_MIN + TOLERANCE_S)
        calibrations.learn_chance(due.low_logits[judged], came, weight)

        usable = known.any(axis=1)
        if usable.any():
            typical = self._typical_change[self._anchors]
            errors = (truth - curves.network_mean)[usable] / typical
            offered = curves.correction[usable] / typical
            features = due.features[usable]
            self.state.correction.learn(features, errors, offered, weight, self._penalties(features))
        self._take_up_state()

    def _penalties(self, features: Floats) -> Floats:
        """The inputs are of unit size, but a hidden layer has whatever size its training left it."""
        correction = self.state.correction
        hidden = slice(self._hidden_size)
        squares = np.trace(correction.gram[hidden]) + np.sum(features[:, hidden] ** 2)
        mean_square = squares / (self._hidden_size * (correction.rows + len(features)))
        penalty = self._penalty.copy()
        penalty[hidden] *= mean_square + 1e-9  # a dead layer must not make the equations singular
        return penalty

    def _take_up_state(self) -> None:
        # A correction is learned in typical changes, so before the first anchor it shrinks as they do.
        self._weights = self.state.correction.weights @ self._to_all_horizons * self._typical_change
        self._widening, self._widening_when_low = np.exp(self.state.calibrations.log_widening @ self._to_all_horizons)
