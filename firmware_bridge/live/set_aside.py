"""Readings that came but were not accepted: those dated in the future, and second copies with another value."""

from collections.abc import Iterable
from itertools import pairwise

from firmware_bridge.events import Reading
from firmware_bridge.live.clock import FUTURE_S
from firmware_bridge.live.recent_events import REMEMBERED_S

MAX_SENSOR_GAP_S = 1200  # no sensor leaves more between two readings
MAX_READINGS = 20_000


class SetAside:
    """They are remembered, or they would pass as news when they came again or their time came."""

    def __init__(self) -> None:
        self._readings: set[tuple[float, float]] = set()

    def __contains__(self, reading: Reading) -> bool:
        return (reading.instant, reading.glucose_mgdl) in self._readings

    def add(self, readings: Iterable[Reading], present: float) -> None:
        self._readings.update((reading.instant, reading.glucose_mgdl) for reading in readings)
        kept = sorted(pair for pair in self._readings if pair[0] > present - REMEMBERED_S)
        self._readings = set(kept[:MAX_READINGS])

    def run_into_future(self, newest: float | None, present: float) -> list[float]:
        """The instants that follow the newest accepted reading, from the present up to their first gap."""
        after = max(newest or 0, present - MAX_SENSOR_GAP_S)
        instants = sorted(instant for instant, _ in self._readings if instant > after)
        run: list[float] = []
        for earlier, later in pairwise([present + FUTURE_S, *instants]):
            if later - earlier > MAX_SENSOR_GAP_S:
                break
            run.append(later)
        return run
