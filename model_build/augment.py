"""Altered copies of a real person, for training only: the same days as another sensor or wearer might have had."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

from firmware_bridge.events import Event, Reading, Treatment

THINNED_S = 14 * 60
STEADY_MEDIAN_MGDL = (85, 125)
STEADY_POWER = (0.35, 0.8)  # under 1 narrows the swings


def thin(events: Sequence[Event]) -> list[Event]:
    """As a sensor that reports every 15 minutes would have given them."""
    kept = []
    newest = -math.inf
    for event in events:
        if isinstance(event, Reading):
            if event.instant - newest < THINNED_S:
                continue
            newest = event.instant
        kept.append(event)
    return kept


def stop_logging(events: Sequence[Event]) -> list[Event]:
    """With no treatments after the first quarter."""
    return [event for at, event in enumerate(events) if at < len(events) / 4 or not isinstance(event, Treatment)]


def steady(events: Sequence[Event]) -> list[Event]:
    """With lower, narrower glucose. Without such people a model pulls every steady 90 up towards 150."""
    middle = median([event.glucose_mgdl for event in events if isinstance(event, Reading)] or [1.0])
    chance = random.Random(len(events))
    level = chance.uniform(*STEADY_MEDIAN_MGDL)
    power = chance.uniform(*STEADY_POWER)
    return [
        replace(event, glucose_mgdl=round(level * (event.glucose_mgdl / middle) ** power))
        if isinstance(event, Reading)
        else event
        for event in events
    ]


AUGMENTATIONS: dict[str, Callable[[Sequence[Event]], list[Event]]] = {
    "thin": thin,
    "stop_logging": stop_logging,
    "steady": steady,
}
