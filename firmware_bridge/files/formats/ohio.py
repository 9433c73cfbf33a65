"""The XML files of the OhioT1DM data set."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from firmware_bridge.errors import InputError
from firmware_bridge.events import Treatment
from firmware_bridge.files.cells import DamagedRow, number, quoted
from firmware_bridge.files.containers import InputFile, Unrecognised
from firmware_bridge.files.dates import Dates
from firmware_bridge.files.meanings import CALIBRATION, GLUCOSE, DatedCell
from firmware_bridge.files.parsed_file import ParsedFile
from firmware_bridge.files.size_limits import CHUNK, MAX_DEPTH, over_limit
from firmware_bridge.recording import ReadOptions

SECTIONS = {  # its events' meaning, and the attribute with their amount
    "glucose_level": (GLUCOSE, "value"),
    "finger_stick": (CALIBRATION, "value"),  # the sensors of this study were calibrated by them
    "basal": ("basal", "value"),
    "meal": ("carbs", "carbs"),
    "basis_steps": ("steps", "value"),
}
SQUARE_STEP = timedelta(minutes=5)
MAX_SQUARE = timedelta(hours=8)


def read_ohio(file: InputFile, options: ReadOptions) -> ParsedFile:
    patient = _Patient(ParsedFile(file.name, "OhioT1DM", "mgdl"))
    with file.text() as text:
        try:
            while chunk := text.read(CHUNK):
                patient.parser.feed(chunk if patient.started else chunk.lstrip())
            patient.parser.close()
        except DefusedXmlException:
            raise InputError(f"{file.name}: XML that defines entities is not read.") from None
        except SAXParseException as error:
            problem = f"the XML breaks off ({error.getMessage()})"
            if not patient.started:
                raise Unrecognised(f"{file.name}, line {error.getLineNumber()}: {problem}.") from None
            patient.parsed.skip_damaged(error.getLineNumber() or 0, f"{problem}, and all that follows is lost")
    patient.lay_temporary_rates_over_basal()
    patient.parsed.resolve_unit(options.unit)
    return patient.parsed


class _Patient(ContentHandler):
    def __init__(self, parsed: ParsedFile) -> None:
        super().__init__()
        self.parsed = parsed
        self.started = False
        self.parser = create_parser()
        self.parser.setContentHandler(self)
        self._dates = Dates(parsed.name, list, given="dmy")
        self._path: list[str] = []
        self._temporary: list[tuple[datetime, datetime, float]] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if not self.started and name != "patient":
            raise Unrecognised(
                f"{self.parsed.name}: XML that begins with {quoted(name)} is no OhioT1DM or Apple Health file."
            )
        self.started = True
        self._path.append(name)
        if len(self._path) > MAX_DEPTH:
            raise over_limit(self.parsed.name, f"{MAX_DEPTH} levels of nesting")
        if name == "event":
            self.parsed.add_row(self.parser.getLineNumber() or 0, self._cells(self._path[-2], attrs))

    def endElement(self, name: str) -> None:
        self._path.pop()

    def _time(self, stamp: str | None) -> datetime:
        return self._dates.read(stamp or "").replace(tzinfo=None)

    def _cells(self, section: str, event: AttributesImpl) -> Iterator[DatedCell]:
        if section in SECTIONS:
            meaning, attribute = SECTIONS[section]
            yield self._time(event.get("ts")), meaning, event.get(attribute, "")
        elif section in ("bolus", "temp_basal"):
            begin = self._time(event.get("ts_begin") or event.get("ts"))
            end = self._time(event.get("ts_end")) if event.get("ts_end", "").strip() else begin
            text = event.get("dose" if section == "bolus" else "value", "")
            amount = number(text)
            if amount is None:
                raise DamagedRow("not an amount of insulin", text)
            if section == "temp_basal":
                self._temporary.append((begin, end, amount))
                yield begin, "basal", text
                return
            square = event.get("type", "").startswith("square") and begin < end <= begin + MAX_SQUARE
            parts = math.ceil((end - begin) / SQUARE_STEP) if square else 1
            yield from ((begin + part * SQUARE_STEP, "bolus", str(amount / parts)) for part in range(parts))

    def lay_temporary_rates_over_basal(self) -> None:
        """A scheduled rate waits while a temporary one runs, and returns when that ends."""
        spans = sorted(self._temporary)
        begins = [begin for begin, _, _ in spans]
        temporary = {(begin, rate) for begin, _, rate in spans}

        def is_overridden(time: datetime) -> bool:
            begun = bisect_right(begins, time)
            return begun > 0 and time < spans[begun - 1][1]

        treatments = dict.fromkeys(event for _, event in self.parsed.others if isinstance(event, Treatment))
        scheduled = [rate for rate in treatments if rate.kind == "basal" and (rate.time, rate.amount) not in temporary]
        scheduled.sort(key=lambda rate: rate.time)
        waiting = {rate for rate in scheduled if is_overridden(rate.time)}
        self.parsed.others = [(line, event) for line, event in self.parsed.others if event not in waiting]
        for _, end, _ in spans:
            index = bisect_right(scheduled, end, key=lambda rate: rate.time)
            if index and not is_overridden(end):
                self.parsed.others.append((0, Treatment(end, "basal", scheduled[index - 1].amount)))
