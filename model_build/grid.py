"""A grid: a recipe, and the values to try for some of its keys."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from firmware_bridge.errors import InputError
from firmware_bridge.toml_schema import Table, read_toml, require_known
from model_build.recipe import Protocol, Recipe, load_recipe
from model_build.recipe_files import GRIDS, locate

MAX_POINTS = 20_000


@dataclass(frozen=True)
class GridPoint:
    values: dict[str, str]  # by key, each as TOML
    recipe: Recipe


@dataclass(frozen=True)
class Grid:
    name: str
    choices: dict[str, list[str]]
    points: list[GridPoint]


def load_grid(name: str, settings: Sequence[str] = (), protocol: Protocol = "causal") -> Grid:
    """Every point's recipe is checked now, so that a sweep does not meet a misspelt key hours in."""
    path = locate(name, GRIDS)
    table = read_toml(path)
    try:
        for key in table:
            require_known(key, ("summary", "recipe", "set", "grid"), "key")
        fixed = _dotted(table.get("set", {}))
        varied = _dotted(table.get("grid", {}))
        if "recipe" not in table or not varied:
            raise InputError("it needs a recipe, and a [grid] with at least one key")
        flat = [key for key, values in varied.items() if not isinstance(values, list) or not values]
        if flat:
            raise InputError(f"{flat[0]} must be a list of the values to try")
        choices = {key: list(dict.fromkeys(map(_as_toml, values))) for key, values in varied.items()}
        count = math.prod(map(len, choices.values()))
        if count > MAX_POINTS:
            raise InputError(f"it has {count:,} points, and the most is {MAX_POINTS:,}")
        both = [key for key in (setting.partition("=")[0].strip() for setting in settings) if key in choices]
        if both:
            raise InputError(f"it varies {both[0]}, so that cannot also be set")
        recipe = str(table["recipe"])
        recipe = str(path.parent / recipe) if recipe.lower().endswith(".toml") else recipe
        common = [*(f"{key}={_as_toml(value)}" for key, value in fixed.items()), *settings]
        points = []
        for combination in product(*choices.values()):
            values = dict(zip(choices, combination, strict=True))
            points.append(GridPoint(values, load_recipe(recipe, [*common, *map("=".join, values.items())], protocol)))
    except InputError as error:
        raise InputError(f"grid {name}: {error}") from None
    return Grid(path.stem, choices, points)


def _dotted(table: object) -> Table:
    """`network.units` means the same with or without quotes around it."""
    if not isinstance(table, dict):
        raise InputError("set and grid must be tables")
    dotted: Table = {}
    for section, value in table.items():
        dotted |= {f"{section}.{key}": v for key, v in value.items()} if isinstance(value, dict) else {section: value}
    return dotted


def _as_toml(value: object) -> str:
    return json.dumps(value, default=str)  # the two agree on numbers, strings, booleans and lists
