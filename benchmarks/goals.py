"""A measured figure beside its goal, and the table of them."""

from collections.abc import Iterable
from typing import NamedTuple

TIME_UNITS = ("µs", "ms")
TIME_NOISE = 0.25  # how far a ratio of times moves between runs on a shared machine


class Measurement(NamedTuple):
    what: str
    measured: str  # the raw figures, with their units
    value: float
    unit: str
    goal: float
    at_least: bool = False
    noise: float = 0.0  # as a share of the goal

    @property
    def met(self) -> bool:
        return self.value >= self.goal if self.at_least else self.value <= self.goal

    @property
    def verdict(self) -> str:
        if abs(self.value - self.goal) < self.noise * self.goal:
            return "within noise"
        return "met" if self.met else "**short**"


def ratio_row(what: str, top: float, bottom: float, unit: str, goal: float, *, at_least: bool = False) -> Measurement:
    return Measurement(
        what, f"{top:,.1f} / {bottom:,.1f} {unit}", top / bottom, "×", goal, at_least, TIME_NOISE * (unit in TIME_UNITS)
    )


def markdown(rows: Iterable[Measurement]) -> str:
    lines = ["| what | measured | result | goal | |", "|---|---|--:|---|---|"]
    for row in rows:
        goal = f"at {'least' if row.at_least else 'most'} {row.goal:g}{row.unit}"
        lines.append(f"| {row.what} | {row.measured} | {row.value:.2f}{row.unit} | {goal} | {row.verdict} |")
    return "\n".join(lines)
