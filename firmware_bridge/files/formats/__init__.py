"""A module for each format. To add one, write its module and name it here.

The first that fits is used, and each is imported only when its turn comes, so the tidy CSV pays for no other.
"""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

# Each has `column_map(header) -> ColumnMap | None`.
TABLES = ("tidy_csv", "clarity", "carelink", "libreview", "xdrip", "tidepool", "glooko", "research", "plain")
# JSON. Each has `knows(record) -> bool` and `read(name, records, options) -> ParsedFile`.
RECORDS = ("tidepool", "nightscout_json")


def modules(names: tuple[str, ...]) -> Iterator[ModuleType]:
    return (import_module(f"{__name__}.{name}") for name in names)
