"""What lies ahead, in plain words. In or near a low it gives the risk, and never a recovered value. No I/O."""

from dataclasses import dataclass, field
from typing import NamedTuple

from edge_runtime.display.chart_data import DEPTH_WITHIN_MIN
from edge_runtime.display.situation import POSSIBLE_CHANCE, Situation
from edge_runtime.display.summary import is_recovering
from edge_runtime.display.wording import band_of, duration, headline_minutes, odds
from edge_runtime.forecast.line import STATUS_WORDS, Forecast
from edge_runtime.status import ReceiverStatus
from firmware_bridge.events import LIMIT_MGDL
from firmware_bridge.units import Unit, show_glucose

LIKELY_CHANCE = 0.6
SOON_MIN = 5  # a low that is due sooner than this may come with the next reading
OWN_PLAN = "Go by your own plan for a low, whatever the forecast shows."
BAND_NOTE = "9 in 10 readings should fall in the shaded range."
TREATED_NOTE = "The forecast curve assumes that a low is treated. Untreated, glucose may stay down or fall further."


class Figure(NamedTuple):
    label: str
    value: str
    remark: str = ""


@dataclass(frozen=True, slots=True)
class Outlook:
    headline: str
    detail: str
    figures: list[Figure] = field(default_factory=list)
    curve_note: str = ""


def outlook_of(status: ReceiverStatus, situation: Situation, unit: Unit) -> Outlook:
    if situation.reading is None:
        return Outlook("No forecast", "There is no fresh reading. Check the sensor's own app, or use a meter.")
    line = situation.line
    if line is None:
        return Outlook("You may be low now", f"A low reading has come, but its time is in doubt. {OWN_PLAN}")
    note = TREATED_NOTE if line.forecast else ""
    if situation.kind in ("urgent_low", "low"):
        return Outlook(_low_headline(status, situation), OWN_PLAN, _low_figures(status, situation, unit), note)
    if line.forecast is None:
        return Outlook("No forecast", f"{STATUS_WORDS[line.status].capitalize()}.")

    headline = _headline(situation)
    detail = _chance_sentence(status, situation, unit)
    if situation.concerns_a_low:
        figures = _warning_figures(status, situation, line.forecast, unit)
        return Outlook(headline, detail, figures, note)
    return Outlook(headline, detail, _values_ahead(line.forecast, unit), BAND_NOTE if line.forecast.low else "")


def _low_headline(status: ReceiverStatus, situation: Situation) -> str:
    assert situation.reading is not None
    if not situation.held or situation.reading.glucose_mgdl < status.limits.low:
        return "You are low now"
    return "Recovering from a low" if is_recovering(status, situation) else "The low may not be over"


def _headline(situation: Situation) -> str:
    if (situation.chance or 0) >= LIKELY_CHANCE:
        return "A low is likely"
    if situation.kind == "low_soon":
        return "A low may be coming"
    if situation.kind == "near_low" or (situation.chance or 0) >= POSSIBLE_CHANCE:
        return "A low is possible"
    return "Forecast" if situation.chance is None else "A low is unlikely"


def _chance_sentence(status: ReceiverStatus, situation: Situation, unit: Unit) -> str:
    limit = show_glucose(status.limits.low, unit)
    if situation.chance is None:
        return f"The forecast does not say how likely you are to go under {limit}."
    return f"Chance of going under {limit} in the next 30 minutes: {odds(situation.chance)}."


def _chance_figure(label: str, chance: float, remark: str) -> Figure:
    return Figure(label, odds(chance).removeprefix("about ").replace("under ", "<").replace("over ", ">"), remark)


def _low_figures(status: ReceiverStatus, situation: Situation, unit: Unit) -> list[Figure]:
    risk = situation.risk
    if risk is None or situation.reading is None:
        return []
    limit = show_glucose(risk.limit, unit)
    if risk.still_low is None:
        figures = [_chance_figure(f"Under {limit} again", risk.low, "within 30 min")]
    else:
        figures = [_chance_figure(f"Still under {limit}", risk.still_low, "in 30 min")]
    if situation.reading.glucose_mgdl >= status.limits.urgent_low:
        urgent_limit = show_glucose(status.limits.urgent_low, unit)
        figures.append(_chance_figure(f"Under {urgent_limit}", risk.urgent_low, "within 30 min"))
    return figures


def _warning_figures(status: ReceiverStatus, situation: Situation, forecast: Forecast, unit: Unit) -> list[Figure]:
    risk = situation.risk
    figures = []
    if situation.chance is not None:
        figures.append(_chance_figure("How likely", situation.chance, ""))
    if risk and risk.minutes_to_low is not None and risk.lowest is not None:
        minutes = round(risk.minutes_to_low - (status.age_s or 0) / 60)
        figures.append(Figure("How soon", f"{minutes} min" if minutes >= SOON_MIN else "Any time", "if it comes"))
        figures.append(Figure("How deep", show_glucose(risk.lowest, unit), "if it comes"))
    elif forecast.low and forecast.minutes[0] <= DEPTH_WITHIN_MIN:
        edge = zip(forecast.minutes, forecast.low, strict=True)
        lowest = min(mgdl for minutes, mgdl in edge if minutes <= DEPTH_WITHIN_MIN)
        floor = LIMIT_MGDL["low"]  # no sensor measures less
        depth = f"<{show_glucose(floor, unit)}" if lowest < floor else show_glucose(lowest, unit)
        figures.append(Figure("Could reach", depth, "within an hour"))
    return figures


def _values_ahead(forecast: Forecast, unit: Unit) -> list[Figure]:
    figures = []
    for minutes in headline_minutes(forecast.minutes):
        index = forecast.minutes.index(minutes)
        mean = show_glucose(forecast.mean[index], unit)
        figures.append(Figure(f"in {duration(minutes * 60)}", mean, band_of(forecast, index, unit)))
    return figures
