"""Checks a TOML table against a signature, so that a part's keywords and annotations are its whole schema."""

import inspect
import math
import tomllib
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from firmware_bridge.errors import InputError

Table = dict[str, Any]
Width = Annotated[int, 1, 2048]
Share = Annotated[float, 0, 0.9]

MAX_FILE_BYTES, MAX_LIST = 100_000, 64
KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def read_toml(path: Path) -> Table:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: over {MAX_FILE_BYTES // 1000} kB, which is too long for a recipe or a grid")
    try:
        return tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def require_known(name: object, known: Iterable[str], what: str) -> None:
    names = list(known)
    if name not in names:
        close = get_close_matches(str(name), names, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(names) or 'none'}."
        raise InputError(f"unknown {what} {name!r}. {hint}")


def keywords_for(part: Callable[..., Any], table: Table, where: str) -> Table:
    """The table as keyword arguments for `part`. Refuses a key that it lacks, or a value unlike the annotation."""
    parameters = inspect.signature(part).parameters.values()
    types = {f"{where}.{p.name}": p.annotation for p in parameters if p.kind is p.KEYWORD_ONLY}
    for key in table:
        require_known(f"{where}.{key}", types, "key")
    return {key: _checked(value, types[f"{where}.{key}"], f"{where}.{key}") for key, value in table.items()}


def _checked(value: Any, annotation: Any, key: str) -> Any:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        require_known(value, arguments, key)
        return value
    if origin is tuple:
        if not isinstance(value, list) or len(value) > MAX_LIST:
            raise InputError(f"{key} must be a list in square brackets, of up to {MAX_LIST} items")
        return tuple(_checked(item, arguments[0], key) for item in value)
    kind, least, most = arguments if origin is Annotated else (annotation, 0, math.inf)
    if type(value) is not kind and (type(value), kind) != (int, float):
        raise InputError(f"{key} must be {KINDS[kind]}, not {value!r}")
    if kind in (int, float) and not (least <= value <= most and value < 2**62):
        raise InputError(f"{key} must be {least} {'or more' if most == math.inf else f'to {most}'}, not {value}")
    return kind(value)
