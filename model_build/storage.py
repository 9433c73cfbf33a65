"""Arrays on disk: either whole or absent, and never pickled, so that opening them runs no code."""

import io
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from edge_runtime.atomic_write import write_whole
from firmware_bridge.errors import InputError

Arrays = dict[str, np.ndarray]


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_whole(path, buffer.getvalue())
    path.chmod(0o600)  # windows of readings are health data


def read_arrays(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (BadZipFile, EOFError, TypeError, ValueError):
        raise InputError(f"{path}: the file is damaged. Train again, with --restart.") from None
