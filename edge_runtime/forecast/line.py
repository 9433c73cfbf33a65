"""What the forecaster says at one moment, and its JSON form."""

import json
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, Literal

from firmware_bridge.events import Limit

Status = Literal["ok", "warming_up", "gap", "jump", "stuck", "out_of_range", "no_model", "stale", "sensor_error"]
Alert = Literal["low_soon", "low", "urgent_low", "high_soon", "high", "no_data"]

STATUS_WORDS: dict[Status, str] = {
    "ok": "forecasting",
    "warming_up": "collecting readings",
    "gap": "collecting readings after a gap",
    "jump": "collecting readings after a sudden step",
    "stuck": "the sensor may be stuck",
    "out_of_range": "beyond what the sensor can measure",
    "no_model": "the model is not working",
    "stale": "no recent reading",
    "sensor_error": "the sensor reports a fault",
}


@dataclass(frozen=True, slots=True)
class Forecast:
    """mg/dL at each of `minutes` ahead. `low` to `high` is the 90% interval, if the model has one."""

    minutes: tuple[int, ...]
    mean: list[float]
    low: list[float] | None
    high: list[float] | None


@dataclass(slots=True)
class Line:
    time: datetime
    glucose: float | None
    status: Status
    forecast: Forecast | None = None
    p_low: float | None = None
    alerts: tuple[Alert, ...] = ()
    limit: Limit | None = None
    trend: float | None = None  # mg/dL per minute over the last quarter of an hour
    simulated: bool = False
    backfill: bool = False

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = json.loads(self.to_json())
        return fields

    def to_json(self) -> str:
        # Written by hand because json.dumps takes longer than the model does. No field holds free text.
        alerts = ", ".join([f'"{alert}"' for alert in self.alerts])
        return (
            f'{{"time": "{self.time.isoformat(timespec="seconds")}", "glucose": {_json(self.glucose)}, '
            + (f'"limit": "{self.limit}", ' if self.limit else "")
            + f'"status": "{self.status}", "forecast": {_forecast_json(self.forecast)}, '
            f'"p_low": {_json(self.p_low)}, "alerts": [{alerts}], "trend": {_json(self.trend)}'
            + (', "simulated": true' if self.simulated else "")
            + (', "backfill": true}' if self.backfill else "}")
        )


def _json(number: float | None) -> str:
    return "null" if number is None else repr(number)


def _forecast_json(forecast: Forecast | None) -> str:
    if forecast is None:
        return "null"
    band = [*forecast.low, *forecast.high] if forecast.low and forecast.high else []
    return _forecast_template(forecast.minutes, bool(band)) % (*forecast.mean, *band)


@cache
def _forecast_template(minutes: tuple[int, ...], has_band: bool) -> str:
    numbers = f"[{', '.join(['%.1f'] * len(minutes))}]"
    edge = numbers if has_band else "null"
    return f'{{"minutes": {list(minutes)}, "mean": {numbers}, "low": {edge}, "high": {edge}}}'
