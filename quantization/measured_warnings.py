"""Counts a model's warnings of the held-out lows, beside the shipped model's on the same recordings."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge_runtime.evaluation.backtest import readings_of
from edge_runtime.evaluation.lows import EARLY_MIN, lows_of, warning_figures
from edge_runtime.forecast.forecaster import Forecaster
from edge_runtime.model.load import Model, load_model
from firmware_bridge.events import Event


def measured_warnings(model: Model, recordings: Sequence[Sequence[Event]]) -> dict[str, Any]:
    """For the card. It is empty where there are no recordings, as in a training folder of format 1."""
    if not recordings:
        return {}
    shipped = count_warnings(load_model(), recordings)
    beside = {f"shipped_{key}": value for key, value in shipped.items() if key not in ("lows", "days")}
    return count_warnings(model, recordings) | beside


def count_warnings(model: Model, recordings: Sequence[Sequence[Event]]) -> dict[str, Any]:
    """As a new receiver would give them: at `normal` sensitivity, with the default limits, and learning if it can."""
    totals: Counter[str] = Counter()
    notices_min: list[float] = []
    days = 0.0
    for events in recordings:
        forecaster = Forecaster(model)
        lines = ((event, forecaster.feed(event)) for event in events)
        warned_at = [event.instant for event, line in lines if line and "low_soon" in line.alerts]
        readings = readings_of(events)
        low_soon = np.isin(readings.times, warned_at)
        lows = lows_of(readings, low_soon)
        notices_min += [low.notice_min for low in lows if low.notice_min is not None]
        totals.update(lows=len(lows), false=warning_figures(readings, low_soon)["false_warnings"])
        days += readings.days
    return {
        "lows": totals["lows"],
        "days": round(days, 1),
        "warned": len(notices_min),
        "warned_early": sum(minutes >= EARLY_MIN for minutes in notices_min),
        "mean_notice_min": round(float(np.mean(notices_min)), 1) if notices_min else None,
        "false_per_day": round(totals["false"] / days, 2) if days else None,
    }
