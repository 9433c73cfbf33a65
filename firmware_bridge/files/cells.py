"""Numbers and words, as vendors, spreadsheets and people write them."""

import re
import unicodedata
from functools import lru_cache

from firmware_bridge.events import Limit
from firmware_bridge.insulins import LONG_ACTING_NAMES
from firmware_bridge.units import UNIT_LABELS, Unit

NOTHING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
NUMBER = r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(?:mg/dl|mmol/l|g|grams|u|iu|ie|units?|u/h)?"
GROUPED = r"([1-9]\d{0,2})[,.'’\s](\d{3})(?:[.,]0+)?"
LIMIT_WORDS: dict[Limit, str] = {
    "low": "lo|low|niedrig|tief|bas|basse|faible|baj[oa]|bass[oa]|laag|lag|lagt|lav|lavt|matala|baix[oa]|niski|nizka",
    "high": "hi|high|hoch|haute?|eleve|elevee|alt[oa]|hoog|hog|hogt|høj|høy|korkea|wysoki|vysoka",
}
RAPID_INSULIN = (
    r"rapid|\bfast|short|schnell|kurz|snel|snabb|hurtig|nopea|szybko|rychl|gyors"
    r"|humalog|novolog|apidra|fiasp|lyumjev|admelog|lispro|aspart"
)
LONG_INSULIN = (
    r"long ?(acting|insulin)|intermediate|lang ?(sam |tids)?[vw][ie]rk|(ion|ione|ao|insulin[ae]) (lent|prol)|\bbasal"
    f"|{LONG_ACTING_NAMES}"
)


class DamagedRow(ValueError):
    """A cell or record that cannot be read. It costs its own row and no more."""

    def __init__(self, problem: str, cell: object = None) -> None:
        super().__init__(problem if cell is None else f"{problem}: {quoted(str(cell))}")


def quoted(text: str, most: int = 40) -> str:
    return repr(text if len(text) <= most else text[:most] + "…")


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in NOTHING


@lru_cache(maxsize=4096)  # a sensor has a few hundred values, so its readings come to share them
def number(cell: str) -> float | None:
    """With a decimal point or comma; None if it is no number."""
    match = re.fullmatch(NUMBER, bare(cell).lower()) if len(cell) < 64 else None
    return float(match[1].replace(",", ".")) if match else None


def count(cell: str) -> float | None:
    """A whole number, in which a comma or point can only group thousands."""
    match = re.fullmatch(GROUPED, bare(cell))
    return number(match[1] + match[2] if match else cell)


def beyond_range(cell: str) -> tuple[Limit, float | None] | None:
    """LOW or HIGH in a vendor's language, or `<40` with its bound."""
    text = bare(cell)
    if text.startswith(("<", ">", "≤", "≥")) and (bound := number(text[1:].lstrip("="))):
        return ("low" if text[0] in "<≤" else "high"), bound
    for limit, spellings in LIMIT_WORDS.items():
        if re.fullmatch(f"(nivel |valeur )?({spellings})", words(text)):
            return limit, None
    return None


def bare(cell: str) -> str:
    """Without the wrappings by which spreadsheets keep a cell as text."""
    return unicodedata.normalize("NFKC", cell).strip().removeprefix('="').strip("\"'\u200b\u200e\u200f\ufeff ")


@lru_cache(maxsize=1024)
def words(text: str) -> str:
    """`Glucose_Value (mg/dL)` and `glucoseValue mg/dl` both give `glucose value mg dl`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", text[:200]))
    unaccented = re.sub("[\u0300-\u036f]", "", spaced)
    return " ".join(re.findall(r"[^\W_]+|%", unaccented.casefold()))


def with_unit(cell: str, label: str) -> str:
    """A glucose value with the unit that its own row or record gives it."""
    unit = unit_in(label)
    return f"{cell} {UNIT_LABELS[unit]}" if unit and cell[-1:].isdecimal() and number(cell) is not None else cell


def unit_in(text: str) -> Unit | None:
    squashed = words(text).replace(" ", "")
    return "mmol" if "mmol" in squashed or "ммоль" in squashed else "mgdl" if "mgdl" in squashed else None
