"""What a receiver gets from its source, live or recorded: batches of news, and the time."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from firmware_bridge.events import DUPLICATE_S, Event, Reading
from firmware_bridge.live.recent_events import RecentEvents
from firmware_bridge.live.supervisor import Link
from firmware_bridge.source import Source

FRESH_S = 900  # an older reading says nothing sure of the present
GAP_SPACINGS = 1.5
USUAL_SPACING_S = 300
SLOW_SPACING_S = 600


def is_in_a_gap(instant: float, known: Sequence[float], spacing_s: float) -> bool:
    """Whether a reading is missing there among the rising `known` instants, as it is where back-fill goes."""
    after = bisect_left(known, instant)
    if not 0 < after < len(known) or min(known[after] - instant, instant - known[after - 1]) <= DUPLICATE_S:
        return False
    if spacing_s < SLOW_SPACING_S:  # the gap itself has stretched the spacing that was learned
        spacing_s = min(spacing_s, USUAL_SPACING_S)
    return known[after] - known[after - 1] > GAP_SPACINGS * spacing_s


class Arrival(NamedTuple):
    event: Event
    backfill: bool = False


@dataclass
class News:
    arrivals: list[Arrival] = field(default_factory=list)  # in order, and each only once
    # Readings that may have just been measured, though their dates say otherwise. Some are arrivals too.
    doubtful: list[Reading] = field(default_factory=list)
    source_lead_s: float = 0.0  # how far the source's clock is ahead, once that is sure enough to go by it


class Stream(ABC):
    source: Source
    recent: RecentEvents  # all that it has given lately. The receiver adds what was stored or logged
    link: Link
    boot: str  # names the zero of `steady`

    @abstractmethod
    def batches(self, spacing_s: Callable[[], float]) -> AsyncGenerator[News, None]:
        """`spacing_s` gives the sensor's usual time between readings."""

    @abstractmethod
    def now(self) -> datetime: ...

    @abstractmethod
    def steady(self) -> float:
        """Seconds on a clock that nobody can set."""

    @abstractmethod
    def age_s(self) -> float | None:
        """Of the newest reading. None if there is none, or no clock can vouch for it."""

    @abstractmethod
    def is_waiting(self) -> bool:
        """True while the first answer may be on its way, when it is too soon to call anything stale."""

    def check_clock(self) -> None:  # noqa: B027 (optional)
        """Called every second."""

    def notices(self) -> list[str]:
        return []
