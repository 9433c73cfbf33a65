"""Hands alarms to every output, so that one which fails or hangs is reported and holds up no other."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from edge_runtime.alarms.events import ActiveAlarm, AlarmEvent
from edge_runtime.outputs import command, gpio
from edge_runtime.outputs.base import Output, Wiring
from edge_runtime.status import Control, ReceiverStatus

KINDS = (gpio.outputs, command.outputs)  # each gives the outputs of its kind that a Wiring asks for

RETRY_S = 30.0
CLOSING_S = 3.0
MOST_WAITING_EVENTS = 100  # the oldest are dropped first


class Outputs:
    """No method waits for an output, but leaving the context gives them `CLOSING_S` to finish."""

    def __init__(self, wiring: Wiring, control: Control, report: Callable[[str], None]) -> None:
        self._workers = [_Worker(output, control, report) for kind in KINDS for output in kind(wiring)]

    def __enter__(self) -> Self:
        for worker in self._workers:
            worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + CLOSING_S
        for worker in self._workers:
            worker.finish()
        for worker in self._workers:
            worker.join(max(0, deadline - time.monotonic()))
        for worker in self._workers:
            if worker.is_alive():
                worker.abandon()

    def send(self, event: AlarmEvent) -> None:
        for worker in self._workers:
            worker.send(event)

    def show(self, view: ReceiverStatus) -> None:
        for worker in self._workers:
            worker.show(view.alarms)

    @property
    def audible(self) -> bool:
        return any(worker.output.audible and not worker.problem for worker in self._workers)

    @property
    def problems(self) -> list[str]:
        return [problem for worker in self._workers if (problem := worker.problem)]


class _Worker(threading.Thread):
    def __init__(self, output: Output, control: Control, report: Callable[[str], None]) -> None:
        super().__init__(name=output.name, daemon=True)
        self.output = output
        self._control, self._report = control, report
        self._events: deque[AlarmEvent] = deque(maxlen=MOST_WAITING_EVENTS)
        self._alarms: tuple[ActiveAlarm, ...] = ()
        self._wake = threading.Event()
        self._finishing = self._is_open = False
        self._busy_since: float | None = None
        self._failure = ""
        self._owes_an_event = False  # after a lost event, only a delivered one shows that the output works

    @property
    def problem(self) -> str:
        since = self._busy_since
        if since is not None and time.monotonic() - since > self.output.patience_s:
            return f"The {self.output.name} is not responding."
        return self._failure

    def send(self, event: AlarmEvent) -> None:
        self._events.append(event)
        self._wake.set()

    def show(self, alarms: tuple[ActiveAlarm, ...]) -> None:
        if alarms != self._alarms:
            self._alarms = alarms
            self._wake.set()

    def finish(self) -> None:
        self._finishing = True
        self._wake.set()

    def abandon(self) -> None:
        self._events.clear()
        closer = threading.Thread(target=self._close, daemon=True)
        closer.start()
        closer.join(1)

    def run(self) -> None:
        while self._events or not self._finishing:
            self._wake.clear()
            pause_s = self._step(self._events.popleft() if self._events else None)
            if not (self._events or self._finishing):
                self._wake.wait(pause_s)
        self._close()

    def _step(self, event: AlarmEvent | None) -> float | None:
        self._busy_since = time.monotonic()
        try:
            if not self._is_open:
                self.output.open(self._control)
                self._is_open = True
            if event:
                self._owes_an_event = True
                self.output.send(event)
                self._owes_an_event = False
            pause_s = self.output.show(self._alarms)
        except Exception as error:  # whatever a driver raises, the other outputs and the receiver go on
            self._fail(f"The {self.output.name} failed: {str(error).rstrip('.') or type(error).__name__}.")
            return RETRY_S
        finally:
            self._busy_since = None
        if not self._owes_an_event:
            self._failure = ""
        return pause_s

    def _fail(self, failure: str) -> None:
        if failure != self._failure:
            self._failure = failure
            self._report(failure)
        self._close()

    def _close(self) -> None:
        self._is_open = False
        with suppress(Exception):
            self.output.close()
