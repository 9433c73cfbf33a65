"""Numbers and words, as vendors, spreadsheets and people write them."""

import re
import unicodedata
from functools import lru_cache

from firmware_bridge.events import Limit
from firmware_bridge.units import UNIT_LABELS, Unit

BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
NUMBER_WITH_UNIT = r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(?:mg/dl|mmol/l|g|grams|u|iu|ie|units?|u/h)?"
GROUPED_THOUSANDS = r"([1-9]\d{0,2})[,.'’\s](\d{3})(?:[.,]0+)?"
LIMIT_WORDS: dict[Limit, str] = {
    "low": "lo|low|niedrig|tief|bas|basse|faible|baj[oa]|bass[oa]|laag|lag|lagt|lav|lavt|matala|baix[oa]|niski|nizka",
    "high": "hi|high|hoch|haute?|eleve|elevee|alt[oa]|hoog|hog|hogt|høj|høy|korkea|wysoki|vysoka",
}
QUOTES_AND_INVISIBLE_MARKS = "\"'\u200b\u200e\u200f\ufeff "
MAX_NUMBER_LENGTH = 63
MMOL_SPELLINGS = "mmol|millimol|ммоль|^mm$"  # without spaces or punctuation
MGDL_SPELLINGS = "(mg|milligrams?)(per)?(dl|decilit|100ml|%)|мгдл"
MAX_NAME_LENGTH = 200


class DamagedRow(ValueError):
    """A cell or record that cannot be read. It costs its own row and no more."""

    def __init__(self, problem: str, cell: object = None) -> None:
        super().__init__(problem if cell is None else f"{problem}: {quoted(str(cell))}")


def quoted(text: str, max_length: int = 40) -> str:
    return repr(text if len(text) <= max_length else text[:max_length] + "…")


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in BLANKS


@lru_cache(maxsize=4096)  # a sensor has a few hundred values, so its readings come to share them
def number(cell: str) -> float | None:
    """With a decimal point or comma; None if it is no number."""
    if len(cell) > MAX_NUMBER_LENGTH:
        return None
    match = re.fullmatch(NUMBER_WITH_UNIT, bare(cell).lower())
    return float(match[1].replace(",", ".")) if match else None


def count(cell: str) -> float | None:
    """A whole number, in which a comma or point can only group thousands."""
    match = re.fullmatch(GROUPED_THOUSANDS, bare(cell))
    return number(match[1] + match[2] if match else cell)


def scaled(cell: str, factor: float) -> str:
    """A cell that is no number stays as it is, so that the warning about it can quote it."""
    value = number(cell)
    return cell if value is None else str(round(value * factor, 6))


def added(cells: list[str]) -> str:
    """The sum of a dose's parts, or else the first part that is no amount."""
    total = 0.0
    for cell in cells:
        value = number(cell)
        if value is None or value < 0:
            return cell
        total += value
    return str(round(total, 6))


def beyond_range(cell: str) -> tuple[Limit, float | None] | None:
    """LOW or HIGH in a vendor's language, or `<40` with its bound."""
    text = bare(cell)
    bound = number(text[1:].lstrip("="))
    if bound and text[0] in "<≤":
        return "low", bound
    if bound and text[0] in ">≥":
        return "high", bound
    for limit, spellings in LIMIT_WORDS.items():
        if re.fullmatch(f"(nivel |valeur )?({spellings})", words(text)):
            return limit, None
    return None


def bare(cell: str) -> str:
    """Without the wrappings by which spreadsheets keep a cell as text."""
    return unicodedata.normalize("NFKC", cell).strip().removeprefix('="').strip(QUOTES_AND_INVISIBLE_MARKS)


@lru_cache(maxsize=1024)
def words(text: str) -> str:
    """`Glucose_Value (mg/dL)` and `glucoseValue mg/dl` both give `glucose value mg dl`."""
    decomposed = unicodedata.normalize("NFKD", text[:MAX_NAME_LENGTH])
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", decomposed)
    unaccented = re.sub("[\u0300-\u036f]", "", spaced)
    return " ".join(re.findall(r"[^\W_]+|%", unaccented.casefold()))


def with_unit(cell: str, label: str) -> str:
    """A glucose value with the unit that its own row or record gives it."""
    unit = unit_in(label)
    is_bare_number = cell[-1:].isdecimal() and number(cell) is not None
    return f"{cell} {UNIT_LABELS[unit]}" if unit and is_bare_number else cell


def unit_in(text: str) -> Unit | None:
    letters = words(text).replace(" ", "")
    if re.search(MMOL_SPELLINGS, letters):
        return "mmol"
    return "mgdl" if re.search(MGDL_SPELLINGS, letters) else None
