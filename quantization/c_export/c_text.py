"""Python values as C text."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

LINE_WIDTH = 120
INDENT = "    "


def literal(value: Any) -> str:
    """A sequence or a named tuple becomes an initializer. A string is taken to be C already."""
    match value:
        case str():
            return value
        case bool() | np.bool_():
            return "true" if value else "false"
        case int() | np.integer():
            return str(int(value))
        case float() | np.floating():
            return _float(float(value))
        case None:
            return "NAN"
        case Mapping():
            return "{" + ", ".join(f".{name} = {literal(item)}" for name, item in value.items()) + "}"
    return "{" + ", ".join(map(literal, value)) + "}"


def _float(value: float) -> str:
    if math.isinf(value):
        return "INFINITY"
    return f"{np.float32(value)!s}f"  # the shortest digits that give the same float back


def define(name: str, value: Any) -> str:
    return f"#define {name} {literal(value)}"


def array(declaration: str, values: Iterable[Any]) -> str:
    """As many values to a line as fit."""
    return f"{declaration} = {{\n{wrapped(', '.join(map(literal, values)))}\n}};"


def table(declaration: str, rows: Iterable[Any]) -> str:
    """Each row starts a line."""
    return "\n".join([f"{declaration} = {{", *(wrapped(literal(row) + ",") for row in rows), "};"])


def function(signature: str, statements: Iterable[str]) -> str:
    return "\n".join([f"{signature} {{", *(wrapped(statement) for statement in statements), "}"])


def wrapped(text: str) -> str:
    return textwrap.fill(text, LINE_WIDTH, initial_indent=INDENT, subsequent_indent=INDENT, break_on_hyphens=False)


def source_file(purpose: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"/* {purpose}\n * Written by `edgepred export`. Do not edit it. */", *parts]) + "\n"


def header_file(name: str, purpose: str, parts: Iterable[str]) -> str:
    guard = name.upper().replace(".", "_")
    return source_file(purpose, [f"#ifndef {guard}\n#define {guard}", *parts, "#endif"])
