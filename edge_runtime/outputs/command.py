"""The user's own program, which gets each alarm event as one line of JSON on its standard input."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import suppress

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.outputs.base import Output, Wiring
from edge_runtime.status import Control
from firmware_bridge.errors import InputError

LIMIT_S = 15.0


def outputs(wiring: Wiring) -> Iterator[Output]:
    if wiring.command:
        yield Command(wiring.command)


class Command(Output):
    audible = True

    def __init__(self, words: tuple[str, ...]) -> None:
        self.name = f"alarm command {words[0]}"  # its arguments may hold a secret
        self._words = words
        self._running: subprocess.Popen[bytes] | None = None

    def open(self, control: Control) -> None:
        import shutil  # which brings two compression libraries

        if not shutil.which(self._words[0]):
            raise InputError("there is no such program, or it is not executable")

    def send(self, event: AlarmEvent) -> None:
        environment = {name: value for name, value in os.environ.items() if not _is_private(name)}
        with subprocess.Popen(
            self._words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=environment, start_new_session=True
        ) as process:
            self._running = process
            try:
                process.communicate(f"{event.to_json()}\n".encode(), timeout=LIMIT_S)
            except subprocess.TimeoutExpired:
                self.close()
                raise InputError(f"it was stopped after {LIMIT_S:g} seconds") from None
        if process.returncode:
            raise InputError(f"it ended with status {process.returncode}")

    def close(self) -> None:
        if (process := self._running) and process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever it started


def _is_private(variable: str) -> bool:
    return variable in ("EDGEPRED_SECRET", "NOTIFY_SOCKET")
