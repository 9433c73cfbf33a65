"""One screenful of the terminal view, as rows of styled text. No I/O."""

import math
import textwrap
from collections.abc import Sequence
from datetime import timedelta
from itertools import groupby

import numpy as np

from edge_runtime.display.chart_data import future, past
from edge_runtime.display.summary import AHEAD_MIN, PAST_MIN, alarm_words, glance
from edge_runtime.display.wording import DISCLAIMER
from edge_runtime.status import ReceiverStatus
from firmware_bridge.text import printable
from firmware_bridge.units import MGDL_PER_MMOL, show_glucose

Row = list[tuple[str, str]]  # pieces of text, each with its SGR codes

PLAIN, BOLD, DIM, STRUCK = "", "1", "2", "2;9"
RED, YELLOW, CYAN, ALARM = "1;31", "33", "36", "1;97;41"
_LEVEL_STYLES = {"in_range": BOLD, "low": RED, "high": f"{BOLD};{YELLOW}", "stale": "1;7"}
_HEIGHTS = "⣀⠤⠒⠉"  # a line at four heights within one row
# Shading in its own background colour: solid on a colour terminal, and still visible on any other.
_BAND, _LOW_BAND = "38;5;23;48;5;23", "38;5;52;48;5;52"
_TICKS: dict[str, Sequence[float]] = {
    "mgdl": (50, 100, 150, 200, 300, 400),
    "mmol": [mmol * MGDL_PER_MMOL for mmol in (3, 6, 9, 12, 16, 22)],
}
_AXIS_WIDTH = 7
_CHART_ROWS = range(5, 17)


def frame(view: ReceiverStatus, width: int, height: int, notes: Sequence[str] = ()) -> list[Row]:
    """What matters most comes first, as a small terminal cuts off the end."""
    words = glance(view, view.unit)
    style = _LEVEL_STYLES[words.level]
    value = f"{words.value} {words.arrow}".strip()
    alarms: list[Row] = []
    for alarm in view.alarms:
        title, detail = alarm_words(view, alarm, view.unit)
        alarms.append([(f" ! {title.upper()} ", ALARM if alarm.level else "7"), (f" {detail}", PLAIN)])
    head: list[Row] = [
        [("edgepred", f"{BOLD};{CYAN}"), (f"  {view.now:%a %H:%M}", DIM)],
        *(alarms or [[]]),  # or the chart would jump as an alarm starts
        [
            (value, STRUCK if words.level == "stale" else style),
            (f"  {words.caption}  ", PLAIN),
            (words.title, style),
            (f"  {words.age}", PLAIN),
        ],
        [(words.outlook, RED if words.warning else BOLD)],
        *_wrapped(words.outlook_detail, PLAIN, width),
        [],
    ]
    if view.link.state == "retrying":
        head[-1:-1] = _wrapped(words.link, YELLOW, width)
    else:
        head[0].append((f"  {words.link}", DIM))
    ahead: Row = []
    for when, mean, band in words.ahead:
        ahead += [(f"{when} ", DIM), (mean, BOLD), (f" ({band})   " if band else "   ", CYAN)]
    legend = [("● readings   ⠒⠒ forecast", DIM)]
    if any(band for *_, band in words.ahead):
        legend += [("   ", PLAIN), ("░░", _BAND), (" where 9 in 10 readings should fall", DIM)]
    foot = [legend, ahead]
    for texts, tone in ((view.notices, YELLOW), (notes, PLAIN), ([DISCLAIMER], DIM)):
        foot += [row for text in texts for row in _wrapped(text, tone, width)]
    rows = min(height - len(head) - len(foot) - 1, _CHART_ROWS[-1])
    return (head + (_chart(view, width, rows) + foot if rows in _CHART_ROWS else foot[1:]))[:height]


def to_text(rows: list[Row], width: int, *, colour: bool) -> list[str]:
    """A source or a setting may have put control characters in a message, so none gets through."""
    lines = []
    for row in rows:
        line, room = "", width
        for style, pieces in groupby(row, key=lambda piece: piece[1]):
            text = "".join(piece[0] for piece in pieces)
            shown = printable(text[:room])
            room -= len(shown)
            line += f"\x1b[{style}m{shown}\x1b[0m" if colour and style and shown else shown
        lines.append(line.rstrip())
    return lines


def _wrapped(text: str, style: str, width: int) -> list[Row]:
    return [[(part, style)] for part in textwrap.wrap(text, width, max_lines=3)]


def _chart(view: ReceiverStatus, width: int, height: int) -> list[Row]:
    points, spreads, limits = past(view), future(view), view.limits
    step_min = 5 * math.ceil((PAST_MIN + AHEAD_MIN) / 5 / max(1, width - _AXIS_WIDTH - 1))
    minutes = range(-PAST_MIN, AHEAD_MIN + 1, step_min)
    values = [point.mgdl for point in points] + [value for spread in spreads for value in spread[1:]]
    bottom, top = max(36, min([55, *values])), max([160, *values]) * 1.02

    def level(mgdl: float) -> float:
        """In rows from the floor. Logarithmic, so that the lows get the most room."""
        return math.log(max(mgdl, bottom) / bottom) / math.log(top / bottom) * height

    grid = [[(" ", PLAIN)] * len(minutes) for _ in range(height)]
    labels = {int(level(tick)): (tick, DIM) for tick in _TICKS[view.unit] if bottom <= tick < top}
    for limit, style in ((limits.high, YELLOW), (limits.low, "31")):
        if limit < top:
            grid[int(level(limit))] = [("┄", style)] * len(minutes)
            labels[int(level(limit))] = limit, style
    curves = np.array(spreads).T
    for column, minute in enumerate(minutes):
        if spreads and 0 < minute <= spreads[-1].minute:
            mean, low, high = (level(float(np.interp(minute, curves[0], curve))) for curve in curves[1:])
            for row in range(int(low), int(high) + 1) if low < high else ():
                grid[row][column] = ("░", _LOW_BAND if max(row, low) < level(limits.low) else _BAND)
            under = grid[int(mean)][column][1]
            grid[int(mean)][column] = (_HEIGHTS[int(mean % 1 * 4)], f"{under};1;97" if low < high else BOLD)
    for column, mgdl in {round((minute + PAST_MIN) / step_min): mgdl for minute, mgdl in points}.items():
        grid[int(level(mgdl))][column] = ("●", RED if mgdl < limits.low else YELLOW if mgdl > limits.high else PLAIN)

    def axis(row: int) -> tuple[str, str]:
        if row not in labels:
            return "│".rjust(_AXIS_WIDTH - 1) + " ", DIM
        return f"{show_glucose(labels[row][0], view.unit)} ┤ ".rjust(_AXIS_WIDTH), labels[row][1]

    hours = ""
    for minute in range(-PAST_MIN, AHEAD_MIN + 1, 60 if step_min <= 10 else 180):
        text = f"{view.now + timedelta(minutes=minute):%H:%M}" if minute else " now"
        hours = hours.ljust(_AXIS_WIDTH - 2 + (minute + PAST_MIN) // step_min) + text
    return [*([axis(row), *grid[row]] for row in reversed(range(height))), [(hours, DIM)]]
