"""The mySugr diary. Its names are translated, so a column that is not known by name is found by its place."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import bare, number, scaled
from firmware_bridge.files.column_map import ColumnMap, Header, TableRow, read_by_column
from firmware_bridge.files.formats.plain import time_columns
from firmware_bridge.files.meanings import FINGER_STICK, LONG_ACTING, DatedCell
from firmware_bridge.recording import DateOrder

# The carbs' name gives the grams in one of its units, as in `Meal Carbohydrates (Grams, Factor 1)`.
CARB_FACTOR = re.compile(r"\(.*, ?\w+ (\d+(?:[.,]\d+)?)\)$")
TIME_PLACES = (0, 1)
GLUCOSE_PLACE = 3
CARBS_PLACE = 11
DOSE = "^(?:insulin|bolus)"


def column_map(header: Header) -> ColumnMap | None:
    matches = (CARB_FACTOR.search(bare(name)) for name in header.cells)
    factors = {column: match[1] for column, match in enumerate(matches) if match}
    if len(factors) != 1:
        return None
    carbs, factor = factors.popitem()
    is_in_order = carbs == CARBS_PLACE and header.unit(GLUCOSE_PLACE) is not None

    def find(pattern: str, place: int) -> int | None:
        column = header.find(pattern)
        return place if column is None and is_in_order else column

    meal = find(f"{DOSE} (meal|mahlzeit|maltid|maaltijd|repas|comida|pasto)$", 7)
    correction = find(f"{DOSE} (correc|korre[kc]|correz)", 8)
    time = TIME_PLACES if is_in_order else time_columns(header)
    if meal is None or correction is None or not time:
        return None
    glucose = find("mg dl|mmol l", GLUCOSE_PLACE)
    meanings = {
        glucose: FINGER_STICK,
        find("^basal ?inje", 5): LONG_ACTING,
        carbs: "carbs",
        meal: "bolus",
        correction: "bolus",
        header.find("^(steps|schritte|skridt|steg|stappen|pasos|passi|pas)$"): "steps",
    }
    # The pen's or pump's dose may be the sum of the meal's and the correction's.
    wholes = {find(rf"{DOSE}.* pen$", 4): "bolus", find(rf"{DOSE}.* pumpe?$", 6): "bolus"}
    read_columns = read_by_column(meanings, fallbacks=wholes)
    grams_each = number(factor) or 1

    def read_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for _, meaning, text in read_columns(at, row):
            yield at, meaning, scaled(text, grams_each) if meaning == "carbs" else text

    usual_order: DateOrder | None = None if header.has("^date$", "^time$") else "dmy"
    return ColumnMap("mySugr", time, meanings | wholes, read_row, header.unit(glucose), usual_order)
