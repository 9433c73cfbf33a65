"""A module for each format. To add one, write its module and name it here.

The first that fits is used, and each is imported only when its turn comes, so the tidy CSV pays for no other.
"""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

# Each has `layout(header) -> Layout | None`.
TABLES = ("tidy", "dexcom", "carelink", "libreview", "xdrip", "tidepool", "glooko", "research", "plain")
# JSON. Each has `knows(record) -> bool` and `read(name, records, options) -> Ledger`.
RECORDS = ("tidepool", "nightscout")


def modules(names: tuple[str, ...]) -> Iterator[ModuleType]:
    return (import_module(f"{__name__}.{name}") for name in names)
