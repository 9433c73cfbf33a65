"""Sections as plain text."""

import textwrap
from collections.abc import Iterable, Iterator

from edgepred.report.blocks import Section, TextTable

WIDTH = 80
INDENT = "  "


def as_text(sections: Iterable[Section]) -> str:
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def _lines(section: Section) -> Iterator[str]:
    indent = INDENT if section.title else ""
    if section.title:
        yield section.title
    for index, part in enumerate(section.parts):
        if index and TextTable in (type(part), type(section.parts[index - 1])):
            yield ""
        if isinstance(part, TextTable):
            yield from _table(part)
        else:
            yield from textwrap.wrap(
                part, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
            )


def _table(table: TextTable) -> Iterator[str]:
    headings = [heading.split("\n") for heading in table.headings]
    depth = max(map(len, headings))
    rows = [*zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True), *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        values = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield (INDENT + "  ".join([name.ljust(widths[0]), *values])).rstrip()
