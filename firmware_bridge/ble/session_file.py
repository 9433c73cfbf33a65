"""Keeps a session's estimated start across restarts. A new estimate would move its readings by up to a minute."""

import json
import logging
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)

FILE_NAME = "ble-session.json"
FORMAT = 1


class SessionStart(NamedTuple):
    address: str
    instant: int


def load_start(state: Path | None) -> SessionStart | None:
    if state is None:
        return None
    try:
        content = json.loads((state / FILE_NAME).read_bytes())
        return SessionStart(str(content["address"]), int(content["instant"]))
    except (OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        log.debug("No earlier start of a session could be read: %r", error)
        return None


def save_start(state: Path | None, start: SessionStart) -> None:
    """A file that is lost or cut short costs only that estimate, so it is written plainly."""
    if state is None:
        return
    path = state / FILE_NAME
    try:
        path.touch(mode=0o600)
        path.write_text(json.dumps({"format": FORMAT, **start._asdict()}))
    except OSError as error:
        log.debug("The session's start could not be kept: %r", error)
