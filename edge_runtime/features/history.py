"""All that is known of the wearer so far, in bounded space."""

from dataclasses import dataclass, field
from datetime import date

from edge_runtime.features.daily_profile import DailyProfile
from edge_runtime.features.readings import RecentReadings
from edge_runtime.features.treatments import RecentTreatments
from edge_runtime.glucose import DAY_S
from firmware_bridge.events import Calibration, ClockSet, Event, Reading, Retraction, SensorChange, Treatment

FIRST_DAY = date(1970, 1, 1).toordinal()


@dataclass
class History:
    readings: RecentReadings = field(default_factory=RecentReadings)
    treatments: RecentTreatments = field(default_factory=RecentTreatments)
    profile: DailyProfile = field(default_factory=DailyProfile)
    clock_s: float = 0.0  # the wearer's clock at the newest reading, counted from its own 1970

    def add(self, event: Event) -> bool:
        """True if `event` is a reading newer than all before it: the origin of a forecast."""
        match event:
            case Reading():
                return self._add_reading(event)
            case Treatment():
                self.treatments.add(event)
            case Retraction():
                self.treatments.retract(event.id)
            case SensorChange():
                self.readings.mark(self.readings.sensor_changes, event.instant)
            case Calibration():
                self.readings.mark(self.readings.calibrations, event.instant)
            case ClockSet(step_s=step_s) if step_s is not None:
                self.readings.shift(step_s)
                self.treatments.shift(step_s)
                self.clock_s += step_s
            case ClockSet():  # by an unknown step, so nothing recent can be dated any more
                self.readings = RecentReadings()
                self.treatments = RecentTreatments()
        return False

    def _add_reading(self, reading: Reading) -> bool:
        time = reading.time
        instant = reading.instant
        day = time.toordinal() - FIRST_DAY
        instants = self.readings.instants
        if instants and instant > instants[-1] and day > self.clock_s // DAY_S:
            self.profile.close_day(self.readings, self.treatments, self.clock_s, day)
            self.treatments.forget_old(instant)
        if not self.readings.add(instant, float(reading.glucose_mgdl)):
            return False
        self.clock_s = day * DAY_S + time.hour * 3600 + time.minute * 60 + time.second
        return True
