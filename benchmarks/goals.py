"""A measured figure beside its goal, and the table of them."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    measured: str  # the raw figures, with their units
    value: float
    unit: str
    goal: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        return self.value >= self.goal if self.at_least else self.value <= self.goal


def ratio_row(what: str, top: float, bottom: float, unit: str, goal: float, *, at_least: bool = False) -> Row:
    return Row(what, f"{top:,.1f} / {bottom:,.1f} {unit}", top / bottom, "×", goal, at_least)


def markdown(rows: Iterable[Row]) -> str:
    lines = ["| what | measured | result | goal | |", "|---|---|--:|---|---|"]
    for row in rows:
        goal = f"at {'least' if row.at_least else 'most'} {row.goal:g}{row.unit}"
        verdict = "met" if row.met else "**short**"
        lines.append(f"| {row.what} | {row.measured} | {row.value:.2f}{row.unit} | {goal} | {verdict} |")
    return "\n".join(lines)
