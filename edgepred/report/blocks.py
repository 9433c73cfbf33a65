"""What the terminal and the page both show: sections of sentences and tables, with numbers as people read them."""

from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.units import MGDL_PER_MMOL, Unit

NO_VALUE = "-"


@dataclass(frozen=True)
class TextTable:
    """The first column names each row. A heading may hold a line break."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[str | TextTable]
    plots: Sequence[str] = ()  # the page's, by name


def number(value: float | None, digits: int = 0, suffix: str = "") -> str:
    return NO_VALUE if value is None else f"{value:z,.{digits}f}{suffix}"


def share(value: float | None, digits: int = 0) -> str:
    return NO_VALUE if value is None else f"{value:.{digits}%}"


def error(mgdl: float | None, unit: Unit, sign: str = "") -> str:
    """A difference in glucose, with one digit more than a meter shows."""
    if mgdl is None:
        return NO_VALUE
    return f"{mgdl / MGDL_PER_MMOL:{sign}z.2f}" if unit == "mmol" else f"{mgdl:{sign}z.1f}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
