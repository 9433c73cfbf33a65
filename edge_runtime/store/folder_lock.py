"""One process at a time may write to a state folder."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from firmware_bridge.errors import InputError


class FolderInUse(InputError):
    pass


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Makes the folder, for its owner alone, if it is not there or no longer there."""
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder} is a file. --state takes a folder.")
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._descriptor is not None and os.path.samestat(os.fstat(self._descriptor), self._folder.stat()):
            return
        self.release()
        self._descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # freed however this process ends
        except OSError as error:
            self.release()
            if isinstance(error, BlockingIOError):
                raise FolderInUse(
                    f"another receiver is using {self._folder}. Stop it, or give another --state."
                ) from None
            raise
        if not any(self._folder.iterdir()):
            with suppress(PermissionError):  # somebody else's folder stays as they made it
                self._folder.chmod(self._folder.stat().st_mode & 0o700)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
