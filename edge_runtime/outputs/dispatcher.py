"""Hands lines, alarm events and status to every output, so that one which fails or hangs holds up no other."""

import time
from collections.abc import Iterable
from typing import Self

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.forecast.line import Line
from edge_runtime.outputs.base import Output, OutputContext
from edge_runtime.outputs.worker import Worker
from edge_runtime.status import ReceiverStatus

CLOSING_S = 3.0


class Dispatcher:
    """Leaving the context gives the outputs `CLOSING_S` to finish. Nothing else waits for one that is not inline."""

    def __init__(self, outputs: Iterable[Output], context: OutputContext) -> None:
        outputs = list(outputs)
        self._inline = [output for output in outputs if output.inline]
        self._workers = [Worker(output, context) for output in outputs if not output.inline]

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

    def on_line(self, line: Line) -> None:
        for output in self._all():
            output.on_line(line)

    def on_alarm(self, event: AlarmEvent) -> None:
        for output in self._all():
            output.on_alarm(event)

    def on_status(self, status: ReceiverStatus) -> None:
        for output in self._all():
            output.on_status(status)

    @property
    def audible(self) -> bool:
        working = [worker.output for worker in self._workers if not worker.problem]
        return any(output.audible for output in (*working, *self._inline))

    @property
    def problems(self) -> list[str]:
        return [output.problem for output in self._all() if output.problem]

    @property
    def is_delivering(self) -> bool:
        return any(worker.is_delivering for worker in self._workers)

    def _all(self) -> list[Worker | Output]:
        return [*self._workers, *self._inline]
