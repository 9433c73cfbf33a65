"""Other ways in which a person could have been recorded. Only the inputs change: targets stay the real readings."""

import math
from collections.abc import Callable, Sequence

from firmware_bridge.events import Event, Reading, Treatment

THINNED_S = 14 * 60


def thin(events: Sequence[Event]) -> list[Event]:
    """As a sensor that reports every 15 minutes would have given them."""
    kept, newest = [], -math.inf
    for event in events:
        if isinstance(event, Reading):
            if event.instant - newest < THINNED_S:
                continue
            newest = event.instant
        kept.append(event)
    return kept


def hide_treatments(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if not isinstance(event, Treatment)]


AUGMENTATIONS: dict[str, Callable[[Sequence[Event]], list[Event]]] = {"thin": thin, "hide_treatments": hide_treatments}
