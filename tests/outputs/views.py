"""Views as a receiver would make them, and a wait that holds under load."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from edge_runtime.alarms.events import ActiveAlarm
from edge_runtime.forecast.alerts import Limits, measured
from edge_runtime.forecast.line import Forecast, Line, Risk
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import Reading
from firmware_bridge.source import Link

NOW = datetime(2026, 3, 1, 16, 0, tzinfo=UTC)
MINUTES = tuple(range(5, 121, 5))


def view_of(values=(110,), p_low=0.001, **changes):
    """Readings five minutes apart up to now. Each forecast says "no change, give or take 10"."""
    lines = []
    for index, value in enumerate(values):
        forecast = Forecast(MINUTES, *([value + offset] * len(MINUTES) for offset in (0, -10, 10)))
        when = NOW - timedelta(minutes=5 * (len(values) - 1 - index))
        lines.append(Line(when, value, "ok", forecast, p_low, measured(value, None, Limits()), trend=0.0))
    view = ReceiverStatus(
        now=NOW,
        made_at=time.monotonic() + 3600,  # never taken for a receiver that hangs
        origin="live",
        source="test sensor",
        link=Link("connected"),
        unit="mgdl",
        limits=Limits(),
        night=False,
        line=lines[-1] if lines else None,
        lines=tuple(lines),
        readings=tuple(Reading(line.time, line.glucose) for line in lines),
        treatments=(),
        age_s=0.0 if lines else None,
        alarms=(),
        notices=(),
        messages=(),
    )
    return replace(view, **changes)


def with_line(status, **changes):
    return replace(status, line=replace(status.line, **changes))


def warned(**changes):
    """At 78 and falling, with `low_soon` sounding."""
    status = view_of([110, 102, 94, 86, 78], **{"alarms": (ActiveAlarm("low_soon", 1),)} | changes)
    return with_line(status, alerts=("low_soon",), risk=Risk(70, 0.8, 0.2, minutes_to_low=10, lowest=55))


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result
