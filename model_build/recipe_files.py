"""Finds a recipe's or a grid's TOML, and lays tables over each other."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.toml_schema import Table, read_toml, require_known

RECIPES = Path(__file__).with_name("recipes")
GRIDS = Path(__file__).with_name("grids")
MAX_EXTENDS = 8


def summaries(folder: Path) -> dict[str, str]:
    paths = sorted(folder.glob("*.toml"), key=lambda path: (path.stem != "default", path.stem))
    return {path.stem: read_toml(path)["summary"] for path in paths}


def locate(name: str, folder: Path, beside: Path = Path()) -> Path:
    """A name that ends in .toml is a file. Any other is one of those in `folder`."""
    if name.lower().endswith(".toml"):
        return beside / name
    require_known(name, sorted(path.stem for path in folder.glob("*.toml")), folder.name.removesuffix("s"))
    return folder / f"{name}.toml"


def recipe_table(path: Path, depth: int = 0) -> Table:
    """The file's table, over those of the recipes that it extends."""
    table = read_toml(path)
    parent = table.pop("extends", None)
    if parent is None:
        return table
    if depth >= MAX_EXTENDS:
        raise InputError(f"{path}: recipes extend each other in a circle, or more than {MAX_EXTENDS} deep")
    inherited = recipe_table(locate(str(parent), RECIPES, path.parent), depth + 1)
    return overlaid({key: value for key, value in inherited.items() if key not in ("summary", "published")}, table)


def overlaid(under: Table, over: Table) -> Table:
    """`over` wins, key by key. A part of another kind starts without the old one's keys."""
    changes_kind = "kind" in under and "kind" in over and over["kind"] != under["kind"]
    merged = {} if changes_kind else dict(under)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = overlaid(merged[key], value) if both_tables else value
    return merged


def with_settings(table: Table, settings: Iterable[str]) -> Table:
    """Each setting is `section.key=value`, with the value as in TOML; a bare word needs no quotes."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or key.count(".") != 1:
            raise InputError(f"{setting!r} is no setting. Write one as section.key=value, such as network.units=32.")
        value: Any
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text.strip()
        section, name = key.split(".")
        table = overlaid(table, {section.strip(): {name.strip(): value}})
    return table
