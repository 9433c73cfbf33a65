"""Files that are either whole or absent, and that hold no code: plain arrays and JSON."""

import io
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from firmware_bridge.errors import InputError

Arrays = dict[str, np.ndarray]


def write_whole(path: Path, data: bytes) -> None:
    draft = path.with_name(f"{path.name}.part")
    draft.touch(mode=0o600)  # windows of readings are health data
    draft.write_bytes(data)
    draft.replace(path)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_whole(path, buffer.getvalue())


def read_arrays(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (BadZipFile, EOFError, TypeError, ValueError):
        raise InputError(f"{path}: the file is damaged. Train again, with --restart.") from None
