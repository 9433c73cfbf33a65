"""Separates readings that were sorted together into the two smoothest traces, by dynamic programming."""

from datetime import timedelta
from typing import NamedTuple

from firmware_bridge.events import Reading


class _Split(NamedTuple):
    """One way to share the readings so far between the two traces."""

    roughness: float  # the sum of the squared steps in both
    first_end: Reading | None
    second_end: Reading | None
    second: frozenset[Reading]


def second_trace(
    before: Reading | None, mixed: list[Reading], after: Reading | None, min_gap: timedelta
) -> frozenset[Reading]:
    """The first trace leads on from `before`, and the second into `after`. Empty if they cannot be separated."""
    splits = [_Split(0.0, before, None, frozenset())]
    for reading in mixed:
        best_by_ends: dict[tuple[Reading | None, Reading | None], _Split] = {}
        for split in splits:
            for longer in _with_reading(split, reading, min_gap):
                ends = (longer.first_end, longer.second_end)
                if ends not in best_by_ends or longer.roughness < best_by_ends[ends].roughness:
                    best_by_ends[ends] = longer
        splits = list(best_by_ends.values())
    if not splits:
        return frozenset()
    return min(splits, key=lambda split: split.roughness + _squared_step(split.second_end, after)).second


def _with_reading(split: _Split, reading: Reading, min_gap: timedelta) -> list[_Split]:
    """The reading joins either trace, unless it is too close to that trace's last."""
    choices = []
    if split.first_end is None or reading.time - split.first_end.time >= min_gap:
        roughness = split.roughness + _squared_step(split.first_end, reading)
        choices.append(_Split(roughness, reading, split.second_end, split.second))
    if split.second_end is None or reading.time - split.second_end.time >= min_gap:
        roughness = split.roughness + _squared_step(split.second_end, reading)
        choices.append(_Split(roughness, split.first_end, reading, split.second | {reading}))
    return choices


def _squared_step(earlier: Reading | None, later: Reading | None) -> float:
    return (earlier.glucose_mgdl - later.glucose_mgdl) ** 2 if earlier and later else 0.0
