"""What the alarm machine tells its outputs."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from edge_runtime.forecast.line import Alert

AlarmName = Alert | Literal["test"]
Action = Literal["started", "repeated", "snoozed", "replaced", "cleared"]

LOUDEST = 3


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    time: datetime
    alarm: AlarmName
    action: Action
    level: int  # 1 to LOUDEST while it sounds; otherwise 0
    glucose: float | None  # the newest fresh reading, in mg/dL
    simulated: bool = False  # raised by the demo or a replay

    def to_json(self) -> str:
        fields = {name: getattr(self, name) for name in self.__slots__}
        return json.dumps(fields | {"time": self.time.isoformat(timespec="seconds")})


@dataclass(frozen=True, slots=True)
class ActiveAlarm:
    alarm: AlarmName
    level: int  # 0 while snoozed
    snoozed_s: float = 0.0  # how much of its snooze is left
