"""Readings dated after our present. One is a wrong date; a run of them shows that the source's clock is ahead."""

from itertools import pairwise

from firmware_bridge.events import Reading
from firmware_bridge.live.recent_events import KEPT_S

FUTURE_S = 300  # two clocks that are both set may still differ by this much
SENSOR_GAP_S = 1200  # no sensor leaves more between two readings
SAME_LEAD_S = 60
MOST_LEAD_S = 3600  # should the source's clock be the wrong one, its readings stall this long once it is put back
MOST_HELD = 20_000


class Future:
    """Remembers what was set aside, or it would pass as fresh when its time came."""

    def __init__(self) -> None:
        self._instants: set[float] = set()
        self._last_lead_s = 0.0

    def __contains__(self, reading: Reading) -> bool:
        return reading.instant in self._instants

    def set_aside(self, readings: list[Reading], present: float) -> None:
        instants = self._instants | {reading.instant for reading in readings}
        self._instants = set(sorted(instant for instant in instants if instant > present - KEPT_S)[:MOST_HELD])

    def run(self, newest: float | None, present: float) -> list[float]:
        """The instants that follow the newest accepted reading, from the present up to their first gap."""
        after = max(newest or 0, present - SENSOR_GAP_S)
        run: list[float] = []
        for earlier, later in pairwise([present + FUTURE_S, *sorted(i for i in self._instants if i > after)]):
            if later - earlier > SENSOR_GAP_S:
                break
            run.append(later)
        return run

    def steady_lead_s(self, instant: float, present: float) -> float:
        """For a reading that has just been measured. Two that come equally early tell the source's time; else 0."""
        last, self._last_lead_s = self._last_lead_s, instant - present
        return self._last_lead_s if abs(self._last_lead_s - last) <= SAME_LEAD_S and last <= MOST_LEAD_S else 0.0

    def forget_lead(self) -> None:
        """A reading has come on time, so those that come early are a second uploader's."""
        self._last_lead_s = 0.0
