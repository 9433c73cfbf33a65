"""The one definition of a stale reading, and the lines that say so: silence must never look like "all is well"."""

from dataclasses import dataclass
from datetime import datetime

from edge_runtime.forecast.line import Alert, Line
from firmware_bridge.events import SensorError, Tick

NO_DATA_S = 1200.0
OVERDUE_S = 360.0  # past the sensor's usual interval
REPEAT_S = 300.0


def stale_after_s(spacing_s: float) -> float:
    return min(spacing_s + OVERDUE_S, NO_DATA_S)


def is_stale(age_s: float, spacing_s: float) -> bool:
    """Whether a reading of this age may no longer be shown as the present."""
    return age_s >= stale_after_s(spacing_s)


def stale_line(time: datetime, age_s: float) -> Line:
    return Line(time, None, "stale", alerts=_alerts(age_s))


@dataclass
class Silence:
    since: float | None = None  # the newest reading or, before any, the first sign of life
    told_at_s: float | None = None  # the length of this silence at its newest line

    def heard(self, instant: float) -> None:
        self.since = instant
        self.told_at_s = None

    def shift(self, step_s: float | None) -> None:
        self.since = None if self.since is None or step_s is None else self.since + step_s

    def tick(self, tick: Tick, spacing_s: float) -> Line | None:
        length_s = self._length_s(tick.instant)
        if tick.silent_s is not None:
            length_s = tick.silent_s
        if not is_stale(length_s, spacing_s):
            return None
        if self.told_at_s is not None:
            just_told = 0 <= length_s - self.told_at_s < REPEAT_S
            if just_told and _alerts(length_s) == _alerts(self.told_at_s):
                return None
        self.told_at_s = length_s
        return stale_line(tick.time, length_s)

    def fault(self, error: SensorError) -> Line | None:
        if self.since is not None and error.instant < self.since:
            return None  # a newer reading has been shown
        return Line(error.time, None, "sensor_error", alerts=_alerts(self._length_s(error.instant)))

    def _length_s(self, instant: float) -> float:
        if self.since is None:
            self.since = instant
        return abs(instant - self.since)  # a clock that is behind the newest reading cannot vouch for it either


def _alerts(length_s: float) -> tuple[Alert, ...]:
    return ("no_data",) if length_s >= NO_DATA_S else ()
