"""What the wearer has chosen about alarms, by day and by night."""

from dataclasses import dataclass, field
from datetime import datetime, time

from edge_runtime.forecast.alerts import Limits
from edge_runtime.forecast.forecaster import Forecaster
from edge_runtime.forecast.line import Alert, Line
from edge_runtime.forecast.staleness import NO_DATA_S
from edge_runtime.model.card import Sensitivity
from firmware_bridge.events import Event

LIKELY_LOW = 0.45  # by default, only a warning with this chance wakes anyone


@dataclass(frozen=True, slots=True)
class Rules:
    limits: Limits = field(default_factory=Limits)
    silent: frozenset[Alert] = frozenset()
    no_data_s: float = NO_DATA_S
    high_delay_s: float = 0
    sensitivity: Sensitivity = "normal"
    min_chance: float = 0  # a warning of a low that is less likely is shown, but does not sound


DEFAULT_NIGHT = Rules(silent=frozenset({"high_soon"}), min_chance=LIKELY_LOW)


@dataclass(frozen=True, slots=True)
class Schedule:
    day: Rules = field(default_factory=Rules)
    night: Rules = DEFAULT_NIGHT
    night_from: time = time(22)
    night_until: time = time(7)

    def is_night(self, moment: datetime) -> bool:
        if self.night_from <= self.night_until:
            return self.night_from <= moment.time() < self.night_until
        return moment.time() >= self.night_from or moment.time() < self.night_until

    def rules_at(self, moment: datetime) -> Rules:
        return self.night if self.is_night(moment) else self.day


def feed_on_schedule(forecaster: Forecaster, event: Event, schedule: Schedule) -> Line | None:
    """With the limits and the sensitivity of the event's time of day."""
    rules = schedule.rules_at(event.time)
    forecaster.limits = rules.limits
    forecaster.sensitivity = rules.sensitivity
    return forecaster.feed(event)
