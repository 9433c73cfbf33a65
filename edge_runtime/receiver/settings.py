"""The settings file: read, checked key by key, and turned into values."""

import json
import os
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, time, tzinfo
from pathlib import Path
from typing import Any, TypeVar

from edge_runtime.alarms.machine import Rules
from edge_runtime.forecast.line import Alert
from edge_runtime.model.card import Sensitivity
from edge_runtime.outputs.base import Wiring
from firmware_bridge.errors import InputError
from firmware_bridge.units import MGDL_PER_MMOL, UNIT_LABELS, Unit, show_glucose

VERSION = 1
FILE_NAME = "settings.toml"
LARGEST_BYTES = 100_000
SAFE_MGDL = {"urgent_low": (54, 80), "low": (60, 120), "high": (120, 400)}
MAY_BE_SILENT: tuple[Alert, ...] = ("low_soon", "high_soon", "high")
UNIT_NAMES: dict[str, Unit] = {"mgdl": "mgdl", "mg/dl": "mgdl", "mmol": "mmol", "mmol/l": "mmol"}
PINS = ("buzzer_pin", "led_pin", "button_pin")
KEYS = {
    "": ("version", "source", "secret_file", "web", "units", "timezone"),
    "forecast": ("learning", "sensitivity"),
    "day": (*SAFE_MGDL, "silent", "no_data_minutes"),
    "night": ("from", "until", *SAFE_MGDL, "silent", "no_data_minutes"),
    "outputs": (*PINS, "passive_buzzer", "command"),
}

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Settings:
    source: str | None = None
    secret_file: Path | None = None
    web: str | None = None
    units: Unit | None = None
    timezone: tzinfo | None = None
    learning: bool = True
    sensitivity: Sensitivity = "normal"
    day: Rules = field(default_factory=Rules)
    night: Rules = field(default_factory=Rules)
    night_from: time = time(22)
    night_until: time = time(7)
    outputs: Wiring = field(default_factory=Wiring)

    def is_night(self, moment: datetime) -> bool:
        start, clock, end = self.night_from, moment.time(), self.night_until
        return start <= clock < end if start <= end else clock >= start or clock < end

    def rules_at(self, moment: datetime) -> Rules:
        return self.night if self.is_night(moment) else self.day


def commented_settings(**filled_in: str | None) -> str:
    """The file to start from, with the given top-level keys switched on."""
    text = Path(__file__).with_name(FILE_NAME).read_text(encoding="utf-8")
    for key, value in filled_in.items():
        if value is not None and (example := re.search(rf"^# {key} = .*$", text, re.MULTILINE)):
            text = f"{text[: example.start()]}{key} = {json.dumps(value, ensure_ascii=False)}{text[example.end() :]}"
    return text


def find_settings(named: Path | None, state: Path | None) -> Settings:
    if named is None and state and os.path.exists(state / FILE_NAME):  # noqa: PTH110 (Path.exists can raise)
        named = state / FILE_NAME
    return load_settings(named) if named else Settings()


def load_settings(path: Path) -> Settings:
    try:
        return _settings(_parse(path), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def _parse(path: Path) -> dict[str, Any]:
    import tomllib

    with path.open("rb") as file:
        data = file.read(LARGEST_BYTES + 1)
    if len(data) > LARGEST_BYTES:
        raise InputError(f"over {LARGEST_BYTES // 1000} kB, so it is no settings file.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # as older Windows editors save it
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f'not valid TOML: {error}. Write text in "plain quotes", and decimals as 3.9.') from None


class _Table:
    """One section of the file. Every refusal names its key."""

    def __init__(self, name: str, values: Any) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{name} must be a section, written [{name}].")
        self._prefix, self._values = f"{name}." if name else "", values
        for key in values:
            if key not in KEYS[name] and (name or key not in KEYS or not key):
                raise InputError(f"{self._prefix}{json.dumps(key)[1:-1]} is not a setting. {_hint(key, name)}")

    def refuse(self, key: str, why: str) -> InputError:
        return InputError(f"{self._prefix}{key} {why}.")

    def get(self, key: str, kind: type[T], wanted: str) -> T | None:
        value: T | None = self._values.get(key)
        if value is None or type(value) in ((int, float) if kind is float else (kind,)):
            return value
        raise self.refuse(key, f"must be {wanted}")

    def text(self, key: str) -> str | None:
        return self.get(key, str, "text in quotes") or None

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, bool, "true or false")
        return default if value is None else value

    def whole(self, key: str, least: int, most: int) -> int | None:
        wanted = f"a whole number from {least} to {most}"
        value = self.get(key, int, wanted)
        if value is not None and not least <= value <= most:
            raise self.refuse(key, f"must be {wanted}")
        return value

    def words(self, key: str) -> list[str] | None:
        wanted = 'a list of words, such as ["one", "two"]'
        value = self.get(key, list, wanted)
        if value and not all(isinstance(word, str) and "\0" not in word for word in value):
            raise self.refuse(key, f"must be {wanted}")
        return value

    def clock(self, key: str, default: time) -> time:
        value = self._values.get(key, default)
        if isinstance(value, time):
            return value
        if isinstance(value, str) and (match := re.fullmatch(r"([01]?[0-9]|2[0-4]):([0-5][0-9])", value)):
            return time(int(match[1]) % 24, int(match[2]))
        raise self.refuse(key, 'must be a time of day, such as "22:30"')


def _hint(key: str, section: str) -> str:
    from difflib import get_close_matches

    if home := [name for name, keys in KEYS.items() if key in keys]:
        return f"It belongs under [{home[0]}]." if home[0] else "It belongs at the top, above the first section."
    known = [*KEYS[section], *([] if section else filter(None, KEYS))]
    close = get_close_matches(key.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"These are: {', '.join(known)}."


def _settings(values: dict[str, Any], folder: Path) -> Settings:
    if type(values.get("version")) is int and values["version"] > VERSION:
        raise InputError(f"version {values['version']} is from a newer edgepred. Upgrade to read it.")
    top = _Table("", values)
    top.whole("version", 1, VERSION)
    forecast, day, night, outputs = (_Table(name, values.get(name, {})) for name in KEYS if name)

    units = top.text("units")
    if units and units.lower() not in UNIT_NAMES:
        raise top.refuse("units", 'must be "mgdl" or "mmol"')
    unit = UNIT_NAMES[units.lower()] if units else None
    sensitivity: Any = forecast.text("sensitivity") or "normal"
    if sensitivity not in ("low", "normal", "high"):
        raise forecast.refuse("sensitivity", 'must be "low", "normal" or "high"')
    secret_file = top.text("secret_file")
    by_day = _rules(day, unit or "mgdl", Rules())
    return Settings(
        source=top.text("source"),
        secret_file=folder / secret_file if secret_file else None,
        web=str(values["web"]) if type(values.get("web")) is int else top.text("web"),
        units=unit,
        timezone=_zone(top),
        learning=forecast.flag("learning", True),
        sensitivity=sensitivity,
        day=by_day,
        night=_rules(night, unit or "mgdl", by_day),
        night_from=night.clock("from", Settings().night_from),
        night_until=night.clock("until", Settings().night_until),
        outputs=_outputs(outputs),
    )


def _zone(top: _Table) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    name = top.text("timezone")
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise top.refuse("timezone", 'must be a zone such as "Europe/London"') from None


def _rules(table: _Table, unit: Unit, inherited: Rules) -> Rules:
    limits = inherited.limits
    for key, (least, most) in SAFE_MGDL.items():
        if (value := table.get(key, float, "a number")) is None:
            continue
        scale = MGDL_PER_MMOL if unit == "mmol" else 1
        if not float(show_glucose(least, unit)) <= value <= float(show_glucose(most, unit)):
            safe = f"{show_glucose(least, unit)} to {show_glucose(most, unit)} {UNIT_LABELS[unit]}"
            raise table.refuse(key, f"= {value} is not safe. Give {safe}, or check `units`")
        limits = replace(limits, **{key: round(value * scale)})  # whole mg/dL, so that 3.9 is 70 and 3.0 is 54
    if limits.urgent_low >= limits.low:
        raise table.refuse("urgent_low", "must be under low")
    if limits.high <= limits.low:
        raise table.refuse("high", "must be over low")
    silent = table.words("silent")
    for name in silent or ():
        if name not in MAY_BE_SILENT:
            raise table.refuse("silent", f"cannot hold {name!r}. Only {', '.join(MAY_BE_SILENT)} may be silent")
    minutes = table.whole("no_data_minutes", 10, 60)
    return Rules(
        limits,
        inherited.silent if silent is None else frozenset(name for name in MAY_BE_SILENT if name in silent),
        60 * minutes if minutes else inherited.no_data_s,
    )


def _outputs(table: _Table) -> Wiring:
    buzzer, led, button = pins = [table.whole(key, 0, 27) for key in PINS]
    for index, pin in enumerate(pins):
        if pin is not None and pin in pins[:index]:
            raise table.refuse(PINS[index], f"is the same pin as {PINS[pins.index(pin)]}")
    return Wiring(buzzer, led, button, table.flag("passive_buzzer", False), tuple(table.words("command") or ()))
