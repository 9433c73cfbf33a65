"""Lets a model's card recognise the recordings that it was trained on, without holding any of their readings."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from edge_runtime.model.card import Card
from firmware_bridge.events import Event, Reading

CARD_KEY = "day_hashes"  # in the card's `data`
MIN_READINGS = 48  # in a day; fewer could be found from their hash by trying
HASH_DIGITS = 10
MAX_HASHES = 600  # on a card, unless there are too many people to give each `MIN_HASHES_EACH`
MIN_HASHES_EACH = 4


def was_trained_on(card: Card, events: Iterable[Event]) -> bool:
    """Whether one of this person's days is on the card. False also for a card that lists none."""
    listed = card.data.get(CARD_KEY)
    return isinstance(listed, str) and not set(listed.split()).isdisjoint(day_hashes(events))


def hashes_for_card(people: Sequence[list[str]]) -> str:
    """Evenly spaced ones of each person's `day_hashes`. Sorted, so that they show neither whose they are nor when."""
    each = max(MAX_HASHES // len(people), MIN_HASHES_EACH)
    chosen = set()
    for hashes in people:
        chosen |= {hashes[len(hashes) * n // each] for n in range(each if hashes else 0)}
    return " ".join(sorted(chosen))


def day_hashes(events: Iterable[Event]) -> list[str]:
    """A hash of each day's readings in whole mg/dL, which stays the same when the file's format changes."""
    days: dict[date, list[int]] = defaultdict(list)
    for event in events:
        if isinstance(event, Reading):
            days[event.time.date()].append(round(event.glucose_mgdl))
    texts = [f"{day} {values}" for day, values in days.items() if len(values) >= MIN_READINGS]
    return [hashlib.sha256(text.encode()).hexdigest()[:HASH_DIGITS] for text in texts]
