"""Events in, lines out. The one forecaster of `predict`, `run` and `bench`; it does no I/O and reads no clock."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.features.history import Past
from edge_runtime.features.readings import KEEP_S
from edge_runtime.forecast import snapshot
from edge_runtime.forecast.alerts import Limits, foreseen, measured
from edge_runtime.forecast.learning.learner import Learner, Lessons
from edge_runtime.forecast.line import Forecast, Line
from edge_runtime.forecast.staleness import Silence
from edge_runtime.model.card import Sensitivity
from edge_runtime.model.load import Model
from firmware_bridge.errors import InputError
from firmware_bridge.events import ClockSet, Event, Reading, SensorError, Tick

SENSOR_AT_FAULT = {"warming_up", "jump"}  # the first follows a sensor change


@dataclass
class _State:
    lessons: Lessons | None
    past: Past = field(default_factory=Past)
    silence: Silence = field(default_factory=Silence)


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
        self.sensitivity, self.limits = sensitivity, limits
        self._model, self._learning = model, learning
        self._state = _State(None)
        self._start_learner(None)

    def feed(self, event: Event) -> Line | None:
        """A line for the newest reading, a sensor's fault, or a tick that finds the readings overdue."""
        past, silence = self._state.past, self._state.silence
        if isinstance(event, Reading) and not 0 < event.glucose_mgdl < math.inf:
            event = SensorError(event.time, "no usable value")
        if isinstance(event, Reading) and past.window.instants and event.instant < past.window.instants[-1] - KEEP_S:
            self.feed(ClockSet(event.time, None))  # too old to be late: one wrong date must not silence all that follow
        if past.add(event) and isinstance(event, Reading):
            silence.heard(past.window.instants[-1])
            return self._line(event)
        match event:
            case Tick():
                return silence.tick(event, past.window.spacing_s)
            case SensorError():
                self._distrust(event.instant)
                return silence.fault(event)
            case ClockSet():
                self._distrust(-math.inf)
                silence.shift(event.step_s)
        return None

    def snapshot(self) -> bytes:
        """All its state, in a bounded size. It is health data."""
        return snapshot.pack(self._state, self._fingerprint)

    def restore(self, saved: bytes) -> None:
        """Raises InputError, and changes nothing, if `saved` is damaged or of another model or version."""
        self._state = snapshot.unpack(saved, _State(self._state.lessons), self._fingerprint)
        self._start_learner(self._state.lessons)

    def reset_learning(self) -> None:
        """Forgets what it learned from its own errors."""
        self._start_learner(None)

    @property
    def _fingerprint(self) -> str:
        return self._model.fingerprint if self._model else ""

    def _start_learner(self, lessons: Lessons | None) -> None:
        """With learning off, what was learned is kept but neither used nor added to."""
        learner = Learner(self._model, lessons) if self._model and Learner.suits(self._model) else None
        self._state.lessons = learner.lessons if learner else None
        self._learner = learner if self._learning else None

    def _distrust(self, instant: float) -> None:
        if self._learner:
            self._learner.distrust(instant)

    def _line(self, reading: Reading) -> Line:
        model, past, glucose = self._model, self._state.past, round(float(reading.glucose_mgdl), 1)
        status = model.features.status(past, reading) if model else "no_model"
        alerts = measured(glucose, reading.limit, self.limits)
        trend = None if reading.limit else past.window.trend()
        line = Line(reading.time, glucose, status, None, None, alerts, reading.limit, trend)
        if status in SENSOR_AT_FAULT or past.window.is_flat():
            self._distrust(past.window.instants[-1])
        if model and status == "ok":
            try:
                line.forecast, line.p_low = self._forecast(model)
            except (RuntimeError, ValueError):
                line.status = "no_model"
            else:
                rule = model.card.alerts
                line.alerts += foreseen(glucose, line.forecast, line.p_low, rule, self.sensitivity, self.limits)
        return line

    def _forecast(self, model: Model) -> tuple[Forecast, float | None]:
        readings = self._state.past.window
        window, context = model.features(self._state.past)
        estimate = model.estimate(window, context, readings.values[-1])
        if self._learner:
            estimate = self._learner.adjust(estimate, window, context, readings)
        mean, *band = (np.rint(estimate.curves() * 10) / 10).tolist()
        chance = None if estimate.low_logit is None else 0.5 + 0.5 * math.tanh(estimate.low_logit.item() / 2)
        if math.isnan(sum(mean) + sum(map(sum, band)) + (chance or 0.0)):
            raise ValueError("the model gave no number")
        low, high = band or (None, None)
        return Forecast(model.card.horizons_min, mean, low, high), chance and round(chance, 3)
