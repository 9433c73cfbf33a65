"""The alarm machine alone, on a clock that the test holds."""

from edge_runtime.alarms import machine
from edge_runtime.alarms.machine import AlarmState
from edge_runtime.alarms.rules import Rules
from edge_runtime.forecast.alerts import Limits, measured
from edge_runtime.forecast.line import Line
from tests.receiver.rig import NOON


class Night:
    def __init__(self, rules=None):
        self.rules, self.now, self.state, self.changes = rules or Rules(), 0.0, AlarmState(1200), []

    def step(self, step):
        self.state, changes = step
        self.changes += changes

    def wait(self, minutes):
        for _ in range(minutes):
            self.now += 60
            self.step(machine.on_tick(self.state, self.now, self.rules))

    def read(self, *values, also=(), every=5, spacing_s=300, **fields):
        for value in values:
            self.wait(every)
            alerts = also + (measured(value, None, Limits()) if value else ())
            line = Line(NOON, value, "ok" if value else "sensor_error", alerts=alerts, **fields)
            self.step(machine.on_line(self.state, line, self.now, self.rules, spacing_s=spacing_s))

    def snooze(self, name, minutes=30):
        self.step(machine.on_snooze(self.state, name, minutes, self.now))

    @property
    def sounding(self):
        return [alarm.alarm for alarm in machine.active_alarms(self.state, self.now) if alarm.level]

    def told(self, *actions):
        return [(change.alarm, change.action) for change in self.changes if change.action in actions]
