"""Limits on a figure, by which `bench` fails a build."""

import math
from difflib import get_close_matches
from typing import Literal, NamedTuple

from edge_runtime.evaluation.pooling import Figures
from edge_runtime.evaluation.scores import summary_names
from firmware_bridge.errors import InputError

SPEED_NAMES = (
    *("model_bytes", "startup_ms", "peak_rss_mib"),
    *("invoke_us.p50", "invoke_us.p99", "reading_us.p50", "reading_us.p99"),
)

Side = Literal["max", "min"]


class Bound(NamedTuple):
    side: Side
    name: str
    value: float

    def check(self, model: Figures) -> Figures:
        """A figure that could not be measured fails."""
        group, _, part = self.name.partition(".")
        value = (model if self.name in SPEED_NAMES else model["accuracy"])[group]
        value = value[part] if part else value
        passed = value is not None and (value <= self.value if self.side == "max" else value >= self.value)
        return {
            "path": model["model"]["path"],
            "name": self.name,
            self.side: self.value,
            "value": value,
            "passed": passed,
        }


def parse_limit(side: Side, text: str, *, has_files: bool) -> Bound:
    name, _, number = text.partition("=")
    name = name.strip().removeprefix("accuracy.")
    known = [*SPEED_NAMES, *summary_names()]
    if name not in known:
        hint = " or ".join(get_close_matches(name, known, 2) or ("reading_us.p99", "ratio_30"))
        raise InputError(f"--{side} {text!r}: no figure has that name. Give NAME=NUMBER, with a name such as {hint}.")
    try:
        bound = float(number)
    except ValueError:
        bound = math.nan
    if not math.isfinite(bound):
        raise InputError(f"--{side} {text!r}: the limit must be a number, as in {name}=1.5.")
    if name not in SPEED_NAMES and not has_files:
        raise InputError(f"--{side} {text!r}: {name} is measured on recordings. Give at least one FILE.")
    return Bound(side, name, bound)


def verdict(check: Figures) -> str:
    limit = f"at most {check['max']:g}" if "max" in check else f"at least {check['min']:g}"
    value = "could not be measured" if check["value"] is None else f"is {check['value']:g}"
    return f"{'Passed' if check['passed'] else 'Failed'}: {check['name']} {value}, and must be {limit}"
