"""All that the page shows, worded here so that its script has nothing to decide. No I/O."""

from dataclasses import asdict
from statistics import fmean
from typing import Any

from edge_runtime.display.chart_data import Spread, future, hindsight, past
from edge_runtime.display.summary import PAST_MIN, alarm_words, duration, glance, minutes_from_now
from edge_runtime.display.wording import headline_minutes
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import Treatment
from firmware_bridge.units import UNIT_LABELS, Unit, show_glucose

MOST_ENTRIES = 8
FEWEST_JUDGED = 3


def page_state(view: ReceiverStatus, unit: Unit) -> dict[str, Any]:
    treatments = [each for each in view.treatments if -PAST_MIN <= minutes_from_now(view, each.time) <= 1]
    chart = {
        "readings": past(view),
        "limits": {"low": view.limits.low, "high": view.limits.high},
        "clock": view.now.hour * 60 + view.now.minute,
    }
    marks = [(minutes_from_now(view, each.time), _amount(each)) for each in treatments[-MOST_ENTRIES:]]
    judged = {minutes: hindsight(view, minutes) for minutes in _horizons(view)[:2]}
    words = glance(view, unit)
    return asdict(words) | {
        "unit": unit,
        "unit_label": UNIT_LABELS[unit],
        "night": view.night,
        "notices": [*([words.link] if view.link.state == "retrying" else []), *view.warnings],
        "alarms": [asdict(alarm) | {"words": alarm_words(view, alarm, unit)} for alarm in view.alarms],
        "chart": chart | {"band": future(view), "marks": marks},
        "record_chart": chart | {"band": [spread for spread, _ in next(iter(judged.values()), [])]},
        "record": _record(judged, unit),
        "entries": [
            {
                "clock": f"{each.time.astimezone(view.now.tzinfo) if each.time.tzinfo else each.time:%H:%M}",
                "text": f"{_amount(each)} {'carbs' if each.kind == 'carbs' else 'insulin'}",
                "id": each.id if each.was_logged_here else None,
            }
            for each in reversed(treatments[-MOST_ENTRIES:])
        ],
    }


def _amount(treatment: Treatment) -> str:
    return f"{round(treatment.amount, 2):g} {'g' if treatment.kind == 'carbs' else 'U'}"


def _horizons(view: ReceiverStatus) -> list[int]:
    forecast = next((line.forecast for line in reversed(view.lines) if line.forecast), None)
    return headline_minutes(forecast.minutes) if forecast else []


def _record(judged: dict[int, list[tuple[Spread, float]]], unit: Unit) -> list[str]:
    sentences = []
    for minutes, pairs in judged.items():
        if len(pairs) < FEWEST_JUDGED:
            continue
        miss = show_glucose(fmean(abs(spread.mean - came) for spread, came in pairs), unit)
        sentence = f"{duration(minutes * 60)} ahead: off by {miss} {UNIT_LABELS[unit]} on average"
        if any(spread.low < spread.high for spread, _ in pairs):
            inside = sum(spread.low <= came <= spread.high for spread, came in pairs)
            sentence += f"; {inside} of {len(pairs)} readings were in its range"
        sentences.append(f"{sentence}.")
    if not sentences:
        return ["Too few forecasts have come due in the last three hours."]
    return [f"Dots are readings; the line is what was forecast {duration(min(judged) * 60)} before.", *sentences]
