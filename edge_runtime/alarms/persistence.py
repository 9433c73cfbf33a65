"""The alarm machine's state as text, with what is needed to place it on the clock of a later run."""

import json
from typing import NamedTuple

from edge_runtime.alarms.machine import KINDS, Alarm, State, on_reboot, on_restart


class Moment(NamedTuple):
    epoch: str  # names the zero of the steady clock; empty if unknown
    steady: float
    wall: float


def save(state: State, at: Moment) -> str:
    return json.dumps([at, state.dead_at, state.active, state.snoozed_until])


def load(text: str, now: Moment) -> State | None:
    """None if it is damaged."""
    try:
        moment, dead_at, active, snoozed = json.loads(text)
        then = Moment(*moment)
        state = State(
            float(dead_at),
            {name: Alarm(*active[name]) for name in KINDS if name in active},
            {name: float(snoozed[name]) for name in KINDS if name in snoozed},
        )
        if now.epoch and now.epoch == then.epoch:
            return on_restart(state, now.steady)
        return on_reboot(state, then.steady, now.steady, now.wall - then.wall)
    except (TypeError, ValueError):
        return None
