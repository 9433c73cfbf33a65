"""In a table of no known format, a row's other cells may say what its value is, and in which unit."""

import re
from collections.abc import Iterator
from datetime import datetime

from firmware_bridge.files.cells import is_blank, unit_in, with_unit, words
from firmware_bridge.files.column_map import Header, RowReader, TableRow, cell
from firmware_bridge.files.meanings import (
    BASAL_DOSE,
    FINGER_STICK,
    GLUCOSE,
    LONG_ACTING,
    OTHER_VALUE,
    SCAN,
    UNKNOWN_INSULIN,
    DatedCell,
    insulin_meaning,
)
from firmware_bridge.files.treatment_names import BOLUS, CARBS, INSULIN, is_bolus, is_carbs
from firmware_bridge.insulins import LONG_ACTING_NAMES

SENSOR = r"\bsensor|capteur|\b(cgm|sgv|egv|sg|historic|interstitial)\b"
GLUCOSE_WORD = r"glu[ck]|gl[iy][ck]emi|глюкоз|血糖"
BARE_VALUE = r"^(value|reading|level|result|measurement|wert|messwert|valeur|valor|valore|waarde)s?$"
METER = r"finger|(?<!para)meter|strip|stick|capill?a|[ck]alib(?!rated)|manual|\b(smbg|mbg|bgm|cal)\b"
SCANNED = r"\bscan"
ROW_TYPE = r"^((event|entry|record|reading|measurement|treatment|data) ?)?(type|kind)$|^(category|parameter|typ|tipo)$"
EVENT = "^(event|ereignis|evenement|evento|gebeurtenis|handelse)$"
UNIT = "^(glucose )?units?$|^(einheit|unite|unidad|unita|eenheid|enhe[dt])$"
BOLUS_STYLE = r"\b(wizard|auto|automatic|extended|quick|micro)\b"  # as in a row of the type `Bolus Wizard`
INSULIN_UNITS = r"(u|iu|ie|ui|e|units?)?"
GRAM_UNITS = r"(g|grams?|g kh)?"
GLUCOSE_TYPE = rf"{SENSOR}|{GLUCOSE_WORD}|\bc?bg\b|auto|reading|^0$"  # 0 is a Libre's code for a reading
REMARK = r"\b(low|high|new|ok)\b|hyp[oe]|rising|falling|chang|start|error|alert|alarm"  # as in `Low glucose`
OTHER_QUANTITY = (
    rf"{CARBS}|{BOLUS}|{INSULIN}|basal|keton|a1c|steps|schritte"
    r"|puls|heart|\b(hr|bpm)\b|pressure|blutdruck|weight|gewicht"
)


def as_each_row_says(read_row: RowReader, header: Header, glucose: int | None) -> RowReader:
    labels = _RowLabels(header, glucose)
    if not labels.are_present:
        return read_row

    def read_labelled_row(at: datetime, row: TableRow) -> Iterator[DatedCell]:
        for time, meaning, text in read_row(at, row):
            if meaning == GLUCOSE:
                yield time, labels.value_meaning(row), with_unit(text, cell(row, labels.unit))
            elif meaning in ("bolus", UNKNOWN_INSULIN):
                yield time, labels.dose_meaning(row, meaning), text
            else:
                yield time, meaning, text

    return read_labelled_row


class _RowLabels:
    def __init__(self, header: Header, glucose: int | None) -> None:
        self.unit = header.find(UNIT)
        self._type = header.find(ROW_TYPE)
        self._event = header.find(EVENT)
        self._source = header.find(r"^((data|reading) )?source$")
        self._insulin = header.find(r"^insulin (type|kind|name)$")
        self._note = header.find(r"^(note|comment|remark)s?$")
        self.are_present = {self.unit, self._type, self._event, self._source, self._insulin, self._note} != {None}
        # A column called only `Value` holds glucose in one row, and a dose or a pulse in the next.
        self._holds_anything = glucose is not None and re.search(BARE_VALUE, header.names[glucose]) is not None
        self._events_name_readings = False
        self._some_values_have_no_event = False

    def value_meaning(self, row: TableRow) -> str:
        """For a value in the glucose column."""
        row_type = words(cell(row, self._type))
        event = words(cell(row, self._event))
        unit = cell(row, self.unit)
        what = row_type or self._type_from(event)
        if self._holds_anything and (treatment := self._treatment(row, what)):
            # Among readings that have no event, `65, Carbs` may be a low that was treated.
            is_in_doubt = self._some_values_have_no_event and not row_type and is_blank(unit)
            return OTHER_VALUE if is_in_doubt else treatment
        origin = f"{row_type} {event} {words(cell(row, self._source))}"
        if re.search(METER, origin):
            return FINGER_STICK
        if re.search(SCANNED, origin):
            return SCAN
        if re.search("alert|alarm|keton|carb|insulin|bolus|basal", row_type):
            return OTHER_VALUE
        if not self._holds_anything:
            return GLUCOSE
        is_named_glucose = not what or re.search(GLUCOSE_TYPE, what)
        return GLUCOSE if is_named_glucose and (is_blank(unit) or unit_in(unit)) else OTHER_VALUE

    def dose_meaning(self, row: TableRow, of_column: str) -> str:
        what = words(cell(row, self._type) or cell(row, self._event))
        of_insulin = insulin_meaning(cell(row, self._insulin))
        if of_insulin == LONG_ACTING or re.match(LONG_ACTING_NAMES, words(cell(row, self._note))):
            return LONG_ACTING
        if insulin_meaning(what) == LONG_ACTING:
            return BASAL_DOSE
        if re.search(r"\bprim(e|ing)\b", what):
            return "priming"
        if of_column == "bolus" or is_bolus(re.sub(BOLUS_STYLE, "", what)):
            return "bolus"
        return of_insulin

    def _type_from(self, event: str) -> str:
        """Events are remarks on readings, such as `Low` or `Lunch`, unless they name the readings too."""
        if not event:
            self._some_values_have_no_event = True
        elif re.search(GLUCOSE_TYPE, event) and not (self._some_values_have_no_event or re.search(REMARK, event)):
            self._events_name_readings = True
        return event if self._events_name_readings or re.search(OTHER_QUANTITY, event) else ""

    def _treatment(self, row: TableRow, what: str) -> str | None:
        unit = words(cell(row, self.unit))
        if is_carbs(what) and re.fullmatch(GRAM_UNITS, unit):
            return "carbs"
        if (is_bolus(what) or what == "insulin") and re.fullmatch(INSULIN_UNITS, unit):
            return self.dose_meaning(row, UNKNOWN_INSULIN)
        return None
