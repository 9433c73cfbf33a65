"""The alarm machine's state as text, with what is needed to place it on the clock of a later run."""

import json
import logging
from typing import NamedTuple

from edge_runtime.alarms.machine import ALARMS, Alarm, AlarmState, on_reboot, on_restart

log = logging.getLogger(__name__)


class Timestamp(NamedTuple):
    boot: str  # names the zero of the steady clock; empty if unknown
    steady: float
    wall: float


def save(state: AlarmState, at: Timestamp) -> str:
    return json.dumps([at, state.no_data_at, state.active, state.snoozed_until])


def load(text: str, now: Timestamp) -> AlarmState | None:
    """None if it is damaged."""
    try:
        saved_at, no_data_at, active, snoozed = json.loads(text)
        then = Timestamp(*saved_at)
        state = AlarmState(
            float(no_data_at),
            {name: Alarm(*active[name]) for name in ALARMS if name in active},
            {name: float(snoozed[name]) for name in ALARMS if name in snoozed},
        )
        if now.boot and now.boot == then.boot:
            return on_restart(state, now.steady)
        return on_reboot(state, then.steady, now.steady, now.wall - then.wall)
    except (TypeError, ValueError):
        log.info("the saved alarms are damaged", exc_info=True)
        return None
