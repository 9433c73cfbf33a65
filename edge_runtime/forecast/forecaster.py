"""Events in, lines out. The one forecaster of `predict`, `run` and `bench`; it does no I/O and reads no clock."""

import logging
import math

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.features.readings import KEEP_S
from edge_runtime.forecast import snapshot
from edge_runtime.forecast.alerts import Limits, measured, predicted
from edge_runtime.forecast.autumn_hour import HOUR_S, starts_the_hour_again
from edge_runtime.forecast.learning.learner import Learner, LearnerState
from edge_runtime.forecast.line import Forecast, Line, Risk
from edge_runtime.forecast.risk import CHANCE_DECIMALS, risk_at
from edge_runtime.forecast.snapshot import ForecasterState
from edge_runtime.model.card import Sensitivity
from edge_runtime.model.heads import Estimate, chance
from edge_runtime.model.load import Model
from firmware_bridge.errors import InputError
from firmware_bridge.events import ClockSet, Event, Reading, SensorError, Tick

log = logging.getLogger(__name__)

SENSOR_AT_FAULT = {"warming_up", "jump"}  # the first follows a sensor change


class Forecaster:
    """Follows one person. Without a model it still gives each reading's line, with its measured alerts."""

    def __init__(
        self,
        model: Model | None,
        *,
        learning: bool = True,
        sensitivity: Sensitivity = "normal",
        limits: Limits = Limits(),  # noqa: B008 (frozen)
    ) -> None:
        if model and sensitivity not in model.card.alerts.p_low:
            raise InputError(f"the sensitivity is low, normal or high, not {sensitivity!r}")
        self.sensitivity = sensitivity
        self.limits = limits
        self._model = model
        self._learning = learning
        self._is_failing = False
        self._state = ForecasterState()
        self._start_learner(None)

    @property
    def spacing_s(self) -> float:
        """The sensor's usual interval, which extra readings hardly move. It is 15 minutes until two have come."""
        return self._state.history.readings.spacing_s

    def feed(self, event: Event) -> Line | None:
        """A line for the newest reading, a sensor's fault, or a tick that finds the readings overdue."""
        history = self._state.history
        silence = self._state.silence
        if isinstance(event, Reading) and not 0 < event.glucose_mgdl < math.inf:
            event = SensorError(event.time, "no usable value")
        instants = history.readings.instants
        if isinstance(event, Reading) and instants and event.instant < instants[-1] - KEEP_S:
            self.feed(ClockSet(event.time, None))  # too old to be late: one wrong date must not silence all that follow
        if isinstance(event, Reading):
            is_low = event.glucose_mgdl < self.limits.low
            if starts_the_hour_again(event, history.readings, is_low=is_low):
                self.feed(ClockSet(event.time, -HOUR_S))
        if history.add(event) and isinstance(event, Reading):
            silence.heard(history.readings.instants[-1])
            return self._line(event)
        match event:
            case Tick():
                return silence.tick(event, self.spacing_s)
            case SensorError():
                self._discard_pending(event.instant)
                return silence.fault(event)
            case ClockSet():
                self._discard_pending(-math.inf)
                silence.shift(event.step_s)
        return None

    def snapshot(self) -> bytes:
        """All its state, in a bounded size. It is health data."""
        return snapshot.pack(self._state, self._fingerprint)

    def restore(self, saved: bytes) -> None:
        """Raises InputError, and changes nothing, if `saved` is damaged or of another model or a later version."""
        self._state = snapshot.unpack(saved, ForecasterState(self._state.learner), self._fingerprint)
        self._start_learner(self._state.learner)

    def reset_learning(self) -> None:
        """Forgets what it learned from its own errors."""
        self._start_learner(None)

    @property
    def _fingerprint(self) -> str:
        return self._model.fingerprint if self._model else ""

    def _start_learner(self, state: LearnerState | None) -> None:
        """With learning off, what was learned is kept but neither used nor added to."""
        learner = Learner(self._model, state) if self._model and Learner.supports(self._model) else None
        self._state.learner = learner.state if learner else None
        self._learner = learner if self._learning else None

    def _discard_pending(self, instant: float) -> None:
        if self._learner:
            self._learner.discard_pending(instant)

    def _line(self, reading: Reading) -> Line:
        model = self._model
        history = self._state.history
        glucose = round(float(reading.glucose_mgdl), 1)
        line = Line(
            reading.time,
            glucose,
            status=model.features.status(history, reading) if model else "no_model",
            alerts=measured(glucose, reading.limit, self.limits),
            limit=reading.limit,
            trend=None if reading.limit else history.readings.trend(),
        )
        if line.status in SENSOR_AT_FAULT or history.readings.is_flat():
            self._discard_pending(history.readings.instants[-1])
        if model and line.status == "ok":
            try:
                line.forecast, line.p_low, line.risk = self._forecast(model, glucose)
            except Exception as error:  # whatever it is, the measured alerts must still go out
                line.status = "no_model"
                if not self._is_failing:
                    log.warning("The model gave no forecast: %s: %s", type(error).__name__, error)
                log.debug("The forecast at %s failed.", reading.time, exc_info=True)
            self._is_failing = line.forecast is None
            line.alerts += predicted(line, model.card.alerts, self.sensitivity, self.limits)
        return line

    def _forecast(self, model: Model, glucose: float) -> tuple[Forecast, float | None, Risk | None]:
        history = self._state.history
        window, context = model.features(history)
        estimate = model.estimate(window, context, history.readings.values[-1])
        if self._learner:
            estimate = self._learner.adjust(estimate, window, context, history)
        insulin = model.insulin.fall(history.treatments, history.readings.instants[-1])
        curves = estimate.curves(insulin.by_horizon)
        _check_for_numbers(curves, estimate)

        mean, *edges = (np.rint(curves * 10) / 10).tolist()  # in tenths
        low, high = edges or (None, None)
        forecast = Forecast(model.card.horizons_min, mean, low, high)
        if estimate.risk:
            risk, p_low = risk_at(estimate.risk, glucose, self.limits, history.clock_s, insulin)
            return forecast, p_low, risk
        if estimate.low_logit is None:
            return forecast, None, None
        return forecast, round(chance(estimate.low_logit.item()), CHANCE_DECIMALS), None


def _check_for_numbers(curves: Floats, estimate: Estimate) -> None:
    logits = () if estimate.low_logit is None else (estimate.low_logit, *estimate.risk.values())
    if math.isnan(np.concatenate((curves, *logits), axis=None).sum()):
        raise ValueError("an output is not a number")
