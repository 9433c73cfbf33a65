"""Events in, lines out. The one forecaster of `predict`, `run` and `bench`; it does no I/O and reads no clock."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.forecast import snapshot
from edge_runtime.forecast.alerts import Limits, foreseen, measured
from edge_runtime.forecast.line import Forecast, Line
from edge_runtime.forecast.past import Past
from edge_runtime.forecast.silence import Silence
from edge_runtime.model.card import Sensitivity
from edge_runtime.model.load import Model
from firmware_bridge.events import ClockSet, Event, Reading, SensorError, Tick


@dataclass
class _State:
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
        self._model, self._learning = model, learning
        self.sensitivity, self.limits = sensitivity, limits
        self._state = _State()

    def feed(self, event: Event) -> Line | None:
        """A line for the newest reading, a sensor's fault, or a tick that finds the readings overdue."""
        past, silence = self._state.past, self._state.silence
        if isinstance(event, Reading) and not 0 < event.glucose_mgdl < math.inf:
            event = SensorError(event.time, "no usable value")
        if past.add(event) and isinstance(event, Reading):
            silence.heard(past.window.instants[-1])
            return self._line(event)
        match event:
            case Tick():
                return silence.tick(event, past.window.spacing_s)
            case SensorError():
                return silence.fault(event)
            case ClockSet():
                silence.shift(event.step_s)
        return None

    def snapshot(self) -> bytes:
        return snapshot.pack(self._state, self._fingerprint)

    def restore(self, saved: bytes) -> None:
        """Raises InputError, and changes nothing, if `saved` is damaged or of another model or version."""
        self._state = snapshot.unpack(saved, _State(), self._fingerprint)

    def reset_learning(self) -> None:
        """Forgets what it learned from its own errors."""

    @property
    def _fingerprint(self) -> str:
        return self._model.fingerprint if self._model else ""

    def _line(self, reading: Reading) -> Line:
        model, past, glucose = self._model, self._state.past, float(reading.glucose_mgdl)
        status = model.features.status(past, reading) if model else "no_model"
        alerts = measured(glucose, reading.limit, self.limits)
        trend = None if reading.limit else past.window.trend()
        line = Line(reading.time, round(glucose, 1), status, alerts=alerts, limit=reading.limit, trend=trend)
        if model and status == "ok":
            try:
                line.forecast, line.p_low = self._forecast(model, glucose)
                line.alerts += foreseen(
                    glucose, line.forecast, line.p_low, model.card.alerts, self.sensitivity, self.limits
                )
            except (RuntimeError, ValueError):
                line.status = "no_model"
        return line

    def _forecast(self, model: Model, glucose: float) -> tuple[Forecast, float | None]:
        estimate = model.estimate(*model.features(self._state.past), glucose)
        mean, low, high = estimate.bounded()
        rows = (np.rint(np.array([mean] if low is None else [mean, low, high]) * 10) / 10).tolist()
        if math.isnan(sum(rows[-1])):
            raise ValueError("the model gave no number")
        p_low = estimate.p_low
        band = rows[1:] or [None, None]
        return Forecast(model.card.horizons_min, rows[0], *band), None if p_low is None else round(float(p_low), 3)
