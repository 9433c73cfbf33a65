"""A small file beside the database, for what must be known even when that cannot be read."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from edge_runtime.atomic_write import write_whole

FILE_NAME = "alarms.json"
FORMAT = 1

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AlarmFile:
    alarms: str | None = None  # the alarm machine's state, as of its last start, end or snooze
    store_existed: bool = False  # so that a store which has vanished is not taken for a first start
    store_is_behind: bool = False  # the database refused the write that held these alarms


def read_alarm_file(folder: Path) -> AlarmFile:
    try:
        fields = json.loads((folder / FILE_NAME).read_bytes())
        return AlarmFile(**fields) if fields.pop("format") == FORMAT else AlarmFile()
    except FileNotFoundError:
        return AlarmFile()
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        log.info("%s cannot be read", FILE_NAME, exc_info=True)
        return AlarmFile()


def write_alarm_file(folder: Path, content: AlarmFile) -> bool:
    """False if the disk refused it."""
    try:
        write_whole(folder / FILE_NAME, json.dumps({"format": FORMAT, **asdict(content)}).encode(), mode=0o600)
    except OSError:
        log.debug("%s cannot be written", FILE_NAME, exc_info=True)
        return False
    return True
