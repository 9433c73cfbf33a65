"""Which alert conditions hold at one reading. When they sound is the alarms' business."""

from bisect import bisect_right
from dataclasses import dataclass

from edge_runtime.forecast.line import Alert, Forecast
from edge_runtime.model.card import AlertRule, Sensitivity
from edge_runtime.model.heads import CEILING_MGDL, FLOOR_MGDL, LOW_MGDL
from firmware_bridge.errors import InputError
from firmware_bridge.events import Limit


@dataclass(frozen=True, slots=True)
class Limits:
    """In mg/dL."""

    urgent_low: float = 54.0
    low: float = 70.0
    high: float = 250.0

    def __post_init__(self) -> None:
        if not all(FLOOR_MGDL <= limit <= CEILING_MGDL for limit in (self.urgent_low, self.low, self.high)):
            raise InputError(f"limits are in mg/dL, from {FLOOR_MGDL:.0f} to {CEILING_MGDL:.0f}: not {self}")


def measured(glucose: float, limit: Limit | None, limits: Limits) -> tuple[Alert, ...]:
    """These need no model. A sensor's LOW or HIGH is beyond every limit."""
    if glucose < limits.urgent_low or limit == "low":
        return ("low", "urgent_low")
    if glucose < limits.low:
        return ("low",)
    return ("high",) if glucose > limits.high or limit == "high" else ()


def foreseen(
    glucose: float, forecast: Forecast, p_low: float | None, rule: AlertRule, sensitivity: Sensitivity, limits: Limits
) -> tuple[Alert, ...]:
    """`low_soon` and `high_soon`, each only until the limit itself is crossed."""
    soon = forecast.mean[: bisect_right(forecast.minutes, rule.within_min) or 1]
    likely = p_low is not None and p_low >= rule.p_low[sensitivity]
    # The chance is about 70 mg/dL, so a higher limit needs the mean too.
    by_mean = (p_low is None or limits.low > LOW_MGDL) and min(soon) < limits.low
    if glucose >= limits.low and (likely or by_mean):
        return ("low_soon",)
    return ("high_soon",) if glucose <= limits.high < max(soon) else ()
