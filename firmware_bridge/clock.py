"""The two clocks of a receiver: the wall clock for dates, and a steady one for ages."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

JUMP_S = 180.0  # less than this is drift: two datings of one record can differ so much


class Clock:
    def __init__(self, zone: tzinfo | None = None) -> None:
        self._zone = zone
        self._lead = self.wall() - self.steady()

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
        local = datetime.fromtimestamp(self.wall(), UTC).astimezone(self._zone)
        return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)

    def jump(self) -> float:
        """How far the wall clock has been set since the last call; 0 for small corrections."""
        before, self._lead = self._lead, self.wall() - self.steady()
        return self._lead - before if abs(self._lead - before) >= JUMP_S else 0.0
