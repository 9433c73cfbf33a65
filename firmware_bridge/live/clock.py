"""The two clocks of a receiver: the wall clock for dates, and a steady one for ages."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

JUMP_S = 180.0  # less than this is drift: two datings of one record can differ so much
FUTURE_S = 300  # two clocks that are both set may still differ by this much


class Clock:
    def __init__(self, zone: tzinfo | None = None) -> None:
        self._zone = zone
        self._offset_s = self.wall() - self.steady()
        self.correction_s = 0.0  # added to a wall clock that is known to be behind, until it is set

    def wall(self) -> float:
        return time.time()

    def steady(self) -> float:
        """Seconds that no one can set. On Linux they count time asleep, and go on from one process to the next."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def boot(self) -> str:
        """Names the zero of `steady`. Empty where the system does not say."""
        with suppress(OSError):
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return ""

    def now(self) -> datetime:
        """With a fixed offset, so that subtracting a reading's age stays true across daylight saving."""
        local = datetime.fromtimestamp(self.wall() + self.correction_s, UTC).astimezone(self._zone)
        return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)

    def jump(self) -> float | None:
        """How far `now` has moved since the last call because the wall clock was set. None if it only drifted."""
        offset_s = self.wall() - self.steady()
        set_by_s = offset_s - self._offset_s
        self._offset_s = offset_s
        if abs(set_by_s) < JUMP_S:
            return None
        step_s = set_by_s - self.correction_s
        self.correction_s = 0.0
        return step_s
