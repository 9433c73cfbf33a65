"""How our clock stands to a live source's: one state machine, moved by what is seen of the two. No I/O."""

import logging
from enum import Enum, auto

SAME_LEAD_S = 60
MAX_LEAD_S = 3600  # should the source's clock be the wrong one, its readings stall this long once it is put back

log = logging.getLogger(__name__)


class ClockState(Enum):
    UNTESTED = auto()  # nothing speaks for or against our clock
    REBOOTED = auto()  # a board with no battery may have woken at the very time that it stopped
    BEFORE_STORED = auto()  # our clock was found to be before the newest stored reading
    AGREED = auto()
    SOURCE_AHEAD = auto()
    SOURCE_BEHIND = auto()  # or its readings reach us late, which looks the same


class Evidence(Enum):
    CLOCK_SET = auto()
    STORED_IN_FUTURE = auto()
    ANY_READING = auto()
    DATES_MOVED = auto()  # the source's records have moved along with our clock
    READING_ON_TIME = auto()
    READING_LATE = auto()
    READINGS_IN_FUTURE = auto()


_ANY = frozenset(ClockState)
# Evidence: the states that it moves, and where to.
TRANSITIONS: dict[Evidence, tuple[frozenset[ClockState], ClockState]] = {
    Evidence.CLOCK_SET: (_ANY, ClockState.UNTESTED),
    Evidence.STORED_IN_FUTURE: (_ANY, ClockState.BEFORE_STORED),
    Evidence.ANY_READING: (frozenset({ClockState.REBOOTED}), ClockState.UNTESTED),
    Evidence.DATES_MOVED: (frozenset({ClockState.BEFORE_STORED}), ClockState.UNTESTED),
    Evidence.READING_ON_TIME: (_ANY, ClockState.AGREED),
    Evidence.READING_LATE: (_ANY - {ClockState.SOURCE_AHEAD, ClockState.BEFORE_STORED}, ClockState.SOURCE_BEHIND),
    Evidence.READINGS_IN_FUTURE: (_ANY, ClockState.SOURCE_AHEAD),
}
CANNOT_TELL_AGE = {ClockState.REBOOTED, ClockState.BEFORE_STORED, ClockState.SOURCE_AHEAD}


class ClockTracker:
    def __init__(self, rebooted: bool) -> None:
        self.state = ClockState.REBOOTED if rebooted else ClockState.UNTESTED
        self.step_s = 0.0  # how far our clock was set since the two agreed; the next reading shows if the source's was
        self.lead_s = 0.0  # how far ahead of our clock the last untimely reading was dated; negative if it was late

    def observe(self, evidence: Evidence) -> None:
        moves, target = TRANSITIONS[evidence]
        if self.state in moves and self.state is not target:
            log.debug("clock state %s -> %s, on %s", self.state.name, target.name, evidence.name)
            self.state = target
        if evidence in (Evidence.READING_ON_TIME, Evidence.CLOCK_SET):
            self.lead_s = 0.0

    def clock_was_set(self, step_s: float) -> None:
        if self.step_s or self.state is ClockState.AGREED:
            self.step_s += step_s
        self.observe(Evidence.CLOCK_SET)

    def take_step_s(self, age_s: float) -> float:
        """How far the source's dates have moved along with our clock, judged by a new reading's age."""
        step_s = self.step_s
        self.step_s = 0.0
        return step_s if abs(age_s) < abs(age_s - step_s) else 0.0

    def confirm_lead(self, lead_s: float) -> bool:
        """For a reading that has just been measured. Two that come equally early tell the source's time."""
        confirmed = abs(lead_s - self.lead_s) <= SAME_LEAD_S and self.lead_s <= MAX_LEAD_S
        self.lead_s = lead_s
        return confirmed

    def notice(self) -> str | None:
        match self.state:
            case ClockState.SOURCE_AHEAD:
                return "Clock not set: readings are dated in the future. Set this computer's clock, or the source's."
            case ClockState.BEFORE_STORED:
                return "Clock not set: this computer's time was found to be before that of the newest reading."
            case ClockState.SOURCE_BEHIND:
                return (
                    "The source's latest reading was over 15 minutes old when it came: its uploads are late, or a "
                    "clock is wrong. Lows still sound. If it is always late, raise no_data_minutes in the settings."
                )
        return None
