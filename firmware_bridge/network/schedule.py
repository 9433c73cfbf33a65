"""When to ask a service for readings: often while one is due, seldom otherwise, and within a daily allowance. No I/O.

Times named `at` are seconds on a steady clock. A `date` is what the service says, and may be hours wrong.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

DAY_S = 24 * 3600
PERIODS_S = (60, 120, 180, 300, 600, 900)  # how often sensors' apps upload
USUAL_PERIOD_S = 300
DATE_TOLERANCE_S = 15
PERIOD_SAMPLE = 6  # the newest dates, of which most must follow another by the period
LAG_SAMPLE = 4
MAX_UPLOADERS = 3
MAX_MISSED_UPLOADS = 3  # after these, an uploader is no longer waited for while another goes on

STEP_S = 10  # between polls while a reading is due
DUE_FOR_S = 90
MAX_LEAD_S = 30  # a reading is taken to have come at most this long before the poll that found it
START_FOR_S = 40  # nothing is known at first of when uploads come, so the start counts as due

# Unused requests are saved up. The less a poll matters, the more must be saved for it to be made.
MAX_SAVED = 30
MAX_OWED = 5  # so that the retries of a long outage do not slow the polls after it
SAVED_FOR_DUE = 1
SAVED_FOR_OVERDUE = 4
SAVED_FOR_EARLY = 12
SAVED_FOR_EXTRA = 20


@dataclass(frozen=True, slots=True)
class Pace:
    """What a service tolerates."""

    requests_per_day: float
    min_pause_s: float
    idle_pause_s: float  # while no reading is due, if the allowance has room
    max_pause_s: float  # kept even when the allowance is spent


class _Uploader:
    """One app's series of readings, and its lag: the time from a reading's date until the service has it."""

    def __init__(self, date: float, lag_s: float, seen_at: float) -> None:
        self.date = date
        self.lag_s = lag_s
        self.seen_at = seen_at
        self._lags_s: deque[float] = deque(maxlen=LAG_SAMPLE)

    def uploaded(self, date: float, after: float, by: float, period_s: float) -> None:
        """A reading came at some time between two polls."""
        as_expected = after <= date + self.lag_s < by
        lag_s = self.lag_s if as_expected else max(after, by - MAX_LEAD_S) - date
        if abs(lag_s - self.lag_s) > period_s:  # a clock was set, so earlier lags say nothing
            self._lags_s.clear()
        self._lags_s.append(lag_s)
        self.lag_s = min(self._lags_s)  # one late upload must not delay the next poll
        self.date = date
        self.seen_at = by

    def due_times(self, at: float, period_s: float) -> tuple[float, float]:
        """The two around `at`. A sensor that has missed some readings comes back on its own beat."""
        last_due = self.date + self.lag_s
        periods = max(1, math.floor((at - last_due) / period_s))
        return last_due + periods * period_s, last_due + (periods + 1) * period_s


class PollSchedule:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._saved: float = MAX_SAVED
        self._saved_at = -math.inf
        self._started_at: float | None = None
        self._polled_at = -math.inf
        self._period_s: float = USUAL_PERIOD_S
        self._uploaders: list[_Uploader] = []

    def count_request(self, at: float) -> None:
        """Every request counts against the allowance, whatever it asks for."""
        self._saved = max(self._saved_by(at) - 1, -MAX_OWED)
        self._saved_at = at

    def has_spare_requests(self, at: float) -> bool:
        return self._saved_by(at) >= SAVED_FOR_EXTRA

    def polled(self, at: float, present: float, dates: Sequence[float], new_dates: Sequence[float]) -> None:
        """`dates` are those of all known readings, oldest first, and `new_dates` those that this poll brought."""
        if self._started_at is None:
            self._started_at = at
            self._period_s = upload_period_s(dates)
            for date in self._last_of_each_uploader(dates):
                self._uploaders.append(_Uploader(date, at - present, at))  # until an upload shows its true lag
        elif new_dates:
            latest = max(new_dates)
            self._period_s = upload_period_s([date for date in dates if date <= latest])
            for date in self._last_of_each_uploader(new_dates):
                self._note_upload(date, at)
        self._polled_at = at

    def next_poll_at(self) -> float:
        next_at = self._polled_at + self._pace.max_pause_s
        for at, saved_needed in self._wanted_polls():
            if at > self._polled_at and self._saved_by(at) >= saved_needed:
                next_at = min(next_at, at)
        return max(next_at, self._polled_at + self._pace.min_pause_s)

    def _wanted_polls(self) -> Iterator[tuple[float, int]]:
        """Each with the number of requests that must be saved for it."""
        yield self._polled_at + self._pace.idle_pause_s, SAVED_FOR_EXTRA
        if self._started_at is not None:
            for offset_s in range(STEP_S, START_FOR_S + 1, STEP_S):
                yield self._started_at + offset_s, SAVED_FOR_OVERDUE
        for uploader in self._uploaders:
            for due_at in uploader.due_times(self._polled_at, self._period_s):
                if self._pace.min_pause_s <= STEP_S:  # else it would put off the poll that matters
                    yield due_at, SAVED_FOR_EARLY  # shows whether uploads have begun to come sooner
                yield due_at + STEP_S, SAVED_FOR_DUE
                for offset_s in range(2 * STEP_S, DUE_FOR_S + 1, STEP_S):
                    yield due_at + offset_s, SAVED_FOR_OVERDUE

    def _saved_by(self, at: float) -> float:
        earned = (at - self._saved_at) * self._pace.requests_per_day / DAY_S
        return min(self._saved + earned, MAX_SAVED)

    def _last_of_each_uploader(self, dates: Sequence[float]) -> list[float]:
        newest = max(dates, default=0)
        return [date for date in dates if newest - date < self._period_s - DATE_TOLERANCE_S][-MAX_UPLOADERS:]

    def _note_upload(self, date: float, at: float) -> None:
        uploader = next((known for known in self._uploaders if self._on_one_beat(known.date, date)), None)
        if uploader is None:
            uploader = _Uploader(date, self._polled_at - date, at)
            self._uploaders.append(uploader)
        elif abs(date - uploader.date) <= DATE_TOLERANCE_S:
            return  # another app's copy of the last reading
        uploader.uploaded(date, self._polled_at, at, self._period_s)
        active = [known for known in self._uploaders if at - known.seen_at <= MAX_MISSED_UPLOADS * self._period_s]
        self._uploaders = sorted(active, key=lambda known: known.seen_at)[-MAX_UPLOADERS:]

    def _on_one_beat(self, date: float, other_date: float) -> bool:
        return abs(math.remainder(date - other_date, self._period_s)) <= DATE_TOLERANCE_S


def upload_period_s(dates: Sequence[float]) -> float:
    """How often one app uploads. Where two take turns, that is longer than the gap between readings."""
    sample = dates[-PERIOD_SAMPLE:]
    for period_s in PERIODS_S:
        matches = 0
        for date in sample:
            matches += any(abs(date - earlier - period_s) <= DATE_TOLERANCE_S for earlier in dates)
        if matches > len(sample) / 2:
            return period_s
    return USUAL_PERIOD_S
