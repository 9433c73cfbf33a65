"""A recording through the device's own forecaster, once, for every sensitivity."""

from collections.abc import Iterable, Sequence
from typing import get_args

import numpy as np

from edge_runtime.arrays import Flags
from edge_runtime.evaluation.predictions import CLOCK_ZERO, Readings, Trace
from edge_runtime.forecast.alerts import predicted
from edge_runtime.forecast.forecaster import Forecaster
from edge_runtime.model.card import Sensitivity
from edge_runtime.model.load import Model
from firmware_bridge.events import Event, Reading

SENSITIVITIES: tuple[Sensitivity, ...] = get_args(Sensitivity)


def readings_of(events: Iterable[Event]) -> Readings:
    """The readings among events in order. Of several at one instant, the first."""
    rows = [
        (event.instant, (event.time.replace(tzinfo=None) - CLOCK_ZERO).total_seconds(), event.glucose_mgdl)
        for event in events
        if isinstance(event, Reading)
    ]
    columns = np.array(rows, dtype=np.float64).reshape(-1, 3).T
    return Readings(*columns[:, np.unique(columns[0], return_index=True)[1]])


def replay(
    events: Sequence[Event], readings: Readings, model: Model, *, learning: bool, sensitivity: Sensitivity
) -> tuple[Trace, dict[Sensitivity, Flags]]:
    """The trace at one sensitivity, and where `low_soon` would have held at each of the three."""
    forecaster = Forecaster(model, learning=learning, sensitivity=sensitivity)
    minutes, rule, count = model.card.horizons_min, model.card.alerts, len(readings.times)
    row_of = {instant: row for row, instant in enumerate(readings.times.tolist())}
    mean, low, high = np.full((3, count, len(minutes)), np.nan)
    p_low = np.full(count, np.nan)
    low_soon = {level: np.zeros(count, dtype=np.bool_) for level in SENSITIVITIES}

    for event in events:
        line = forecaster.feed(event)
        if line is None or line.forecast is None or line.glucose is None:
            continue
        row, forecast = row_of[event.instant], line.forecast
        mean[row] = forecast.mean
        if forecast.low and forecast.high:
            low[row], high[row] = forecast.low, forecast.high
        if line.p_low is not None:
            p_low[row] = line.p_low
        for level, flags in low_soon.items():
            flags[row] = "low_soon" in (
                line.alerts if level == sensitivity else predicted(line, rule, level, forecaster.limits)
            )

    trace = Trace(
        readings,
        mean=dict(zip(minutes, mean.T, strict=True)),
        band={} if np.isnan(low).all() else dict(zip(minutes, zip(low.T, high.T, strict=True), strict=True)),
        low_soon=low_soon[sensitivity],
        p_low=None if np.isnan(p_low).all() else p_low,
    )
    return trace, low_soon
