"""Starting with nobody there to mend a mistake: each part falls back, with a standing notice, so that alarms run."""

import logging
import os
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

from edge_runtime.atomic_write import write_whole
from edge_runtime.settings import Settings, load_settings, settings_from
from edge_runtime.web.address import Address
from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.events import Event
from firmware_bridge.network.secret import read_secret
from firmware_bridge.source import Now, Source, SourceSpec
from firmware_bridge.toml_schema import Table, read_toml

LAST_GOOD_SETTINGS = "settings.last-good.toml"

log = logging.getLogger(__name__)


class UnusableSource(Source):
    """Never connects, so `no_data` sounds and the status says why."""

    name = "no source"

    def __init__(self, reason: str) -> None:
        self._reason = reason

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        return cls(spec.target)

    def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        raise LinkError(self._reason, needs_user=True)


def start_unattended(
    path: Path | None,
    state: Path | None,
    with_flags: Callable[[Settings], Settings],
    open_source: Callable[[Settings], Source],
    notices: list[str],
) -> tuple[Settings, Source]:
    """The settings at `path` if they work, else the last that did, else the defaults. Adds to `notices`."""
    last_good = state / LAST_GOOD_SETTINGS if state else None
    settings = with_flags(Settings())
    for candidate in (path, last_good) if path else ():
        if not (path and candidate) or (candidate is last_good and not os.path.exists(candidate)):  # noqa: PTH110
            notices.append("No earlier settings are kept, so only the parts of the file that are sound are used.")
            settings = with_flags(_sound_parts(path)) if path else settings
            break
        try:
            from_file = load_settings(candidate, path.parent)
            settings = with_flags(from_file)
            if from_file.web:
                Address.parse(from_file.web)
            source = open_source(_without_unreadable_secret(settings, notices))
        except InputError as error:
            notices.append(f"The settings cannot be used: {error}")
            continue
        if candidate is last_good:
            notices.append("The last settings that worked are used instead.")
        elif last_good and source.origin == "live":  # the demo must never stand in for a sensor
            _keep(path, last_good)
        return settings, source
    try:  # a source given as a flag still works, and so do the outputs of a file that is otherwise sound
        return settings, open_source(_without_unreadable_secret(settings, notices))
    except InputError as error:
        return settings, UnusableSource(str(error))


def _sound_parts(path: Path) -> Settings:
    """Key by key and section by section. A section may do without one of its keys, such as a mistyped one."""

    def is_sound(file: Table) -> bool:
        try:
            settings_from(file, path.parent)
        except InputError:
            return False
        return True

    try:
        file = read_toml(path)
    except (InputError, OSError):
        return Settings()  # the notice has the cause
    kept: Table = {}
    for key, value in file.items():
        for part in value if key == "notify" and isinstance(value, list) else [value]:
            choices = (
                [part, *({k: v for k, v in part.items() if k != left} for left in part)]
                if isinstance(part, dict)
                else [part]
            )
            files = (kept | {key: [*kept.get(key, []), choice] if key == "notify" else choice} for choice in choices)
            kept = next(filter(is_sound, files), kept)
    return settings_from(kept, path.parent)


def _without_unreadable_secret(settings: Settings, notices: list[str]) -> Settings:
    try:
        read_secret(settings.secret_file)
    except InputError as error:
        notices.append(f"Going on without the source's secret until a restart: {error}")
        return replace(settings, secret_file=None)
    return settings


def _keep(path: Path, last_good: Path) -> None:
    try:
        content = path.read_bytes()
        if not last_good.exists() or last_good.read_bytes() != content:
            last_good.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(last_good, content, mode=0o600)
    except OSError:
        log.debug("the settings cannot be kept as the last good ones", exc_info=True)
