"""All that is known of the wearer so far, in bounded space."""

from dataclasses import dataclass, field

from edge_runtime.features.daily_profile import DAY_S, Habits
from edge_runtime.features.readings import Window
from edge_runtime.features.treatments import Treatments
from firmware_bridge.events import Calibration, ClockSet, Event, Reading, Retraction, SensorChange, Treatment

_UNIX_EPOCH_ORDINAL = 719163


@dataclass
class Past:
    window: Window = field(default_factory=Window)
    treatments: Treatments = field(default_factory=Treatments)
    habits: Habits = field(default_factory=Habits)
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
                self.window.mark(self.window.sensor_changes, event.instant)
            case Calibration():
                self.window.mark(self.window.calibrations, event.instant)
            case ClockSet(step_s=step_s) if step_s is not None:
                self.window.shift(step_s)
                self.treatments.shift(step_s)
                self.clock_s += step_s
            case ClockSet():
                self.window, self.treatments = Window(), Treatments()
        return False

    def _add_reading(self, reading: Reading) -> bool:
        time, instant, instants = reading.time, reading.instant, self.window.instants
        day = time.toordinal() - _UNIX_EPOCH_ORDINAL
        if instants and instant > instants[-1] and day > self.clock_s // DAY_S:
            self.habits.close_day(self.window, self.treatments, self.clock_s, day)
            self.treatments.forget_old(instant)
        if not self.window.add(instant, float(reading.glucose_mgdl)):
            return False
        self.clock_s = day * DAY_S + time.hour * 3600 + time.minute * 60 + time.second
        return True
