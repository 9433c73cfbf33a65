"""From each person's figures to everyone's, with bootstrap intervals over people.

Figures are nested dicts of one shape, and the type of a leaf says how it adds up: an int is a count and is summed,
a float is averaged over the people who have one (None: has not), and a `Ratio` is one sum over another.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Figures = dict[Any, Any]

DIGITS = 4
DRAWS = 2000
MIN_PEOPLE = 3  # two people have only their own two values to resample


class Ratio(NamedTuple):
    top: float
    bottom: float


Leaf = int | float | Ratio | None


def pooled(people: Sequence[Figures]) -> Figures:
    def pool(leaves: list[Leaf]) -> float | None:
        if counts := [leaf for leaf in leaves if isinstance(leaf, int)]:
            return sum(counts)
        top, bottom = np.sum([_as_ratio(leaf) for leaf in leaves], axis=0).tolist()
        return float(round(top / bottom, DIGITS)) if bottom else None

    return _each_leaf(people, pool)


def intervals(people: Sequence[Figures]) -> Figures:
    """The 95% percentile interval of each pooled figure; None for counts, and where too few people have one."""
    count = len(people)
    times_drawn = np.random.default_rng(0).multinomial(count, [1 / count] * count, DRAWS)

    def interval(leaves: list[Leaf]) -> list[float] | None:
        ratios = np.array([_as_ratio(leaf) for leaf in leaves], dtype=np.float64)
        if any(isinstance(leaf, int) for leaf in leaves) or np.count_nonzero(ratios[:, 1]) < MIN_PEOPLE:
            return None
        top, bottom = (times_drawn @ ratios).T
        return [round(float(edge), DIGITS) for edge in np.percentile(top[bottom > 0] / bottom[bottom > 0], [2.5, 97.5])]

    return _each_leaf(people, interval)


def _as_ratio(leaf: Leaf) -> Ratio:
    if leaf is None:
        return Ratio(0, 0)
    return leaf if isinstance(leaf, Ratio) else Ratio(leaf, 1)


def _each_leaf(people: Sequence[Figures], combine: Callable[[list[Leaf]], Any]) -> Figures:
    return {
        key: _each_leaf([one[key] for one in people], combine)
        if isinstance(first, dict)
        else combine([one[key] for one in people])
        for key, first in people[0].items()
    }
