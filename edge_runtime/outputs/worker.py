"""The thread behind one output. Failed deliveries are reported and tried again here, and nowhere else."""

import logging
import math
import threading
import time
from collections import deque

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.forecast.line import Line
from edge_runtime.outputs.alarm_queue import AlarmQueue, Delivery
from edge_runtime.outputs.base import Output, OutputContext
from edge_runtime.status import ReceiverStatus

FIRST_REOPEN_S = 2.0
MAX_REOPEN_S = 30.0
MAX_WAITING_LINES = 10_000

log = logging.getLogger(__name__)


class Worker(threading.Thread):
    """None of the methods that the receiver calls waits for the output."""

    def __init__(self, output: Output, context: OutputContext) -> None:
        super().__init__(name=output.name, daemon=True)
        self.output = output
        self._context = context
        self._changed = threading.Condition()  # guards the fields from here to `_finishing`
        self._alarms = AlarmQueue()
        self._delivering: Delivery | None = None
        self._lines: deque[Line] = deque(maxlen=MAX_WAITING_LINES)
        self._status: ReceiverStatus | None = None
        self._status_due = 0.0
        self._paused_until = 0.0  # after a failure, only an alarm event is worth trying at once
        self._finishing = False
        self._is_open = False
        self._pause_s = FIRST_REOPEN_S
        self._busy_since = math.inf
        self._failure = ""
        self._owes_an_event = False  # after a failed event, the output must show that it works

    @property
    def problem(self) -> str:
        if time.monotonic() - self._busy_since > self.output.patience_s:
            return f"The {self.output.name} is not responding."
        return self._failure or self.output.problem

    @property
    def is_delivering(self) -> bool:
        return self._delivering is not None

    def on_line(self, line: Line) -> None:
        if type(self.output).on_line is Output.on_line:
            return
        with self._changed:
            dropping = len(self._lines) == MAX_WAITING_LINES
            self._lines.append(line)
            self._changed.notify()
        if dropping:
            log.warning("The %s takes no lines, so the oldest are being dropped. Alarms go on.", self.output.name)

    def on_alarm(self, event: AlarmEvent) -> None:
        with self._changed:
            self._alarms.add(event, time.monotonic())
            self._changed.notify()

    def on_status(self, status: ReceiverStatus) -> None:
        with self._changed:
            self._status = status
            self._status_due = 0.0
            self._changed.notify()
            in_the_way = self._delivering is not None and not self._delivering.is_low
            if in_the_way and self._alarms.overdue_low(time.monotonic()):
                self.output.interrupt()

    def finish(self) -> None:
        """It ends once it has delivered what is due."""
        with self._changed:
            self._finishing = True
            self._changed.notify()

    def abandon(self) -> None:
        with self._changed:
            self._alarms = AlarmQueue()
            self._lines.clear()
        closer = threading.Thread(target=self._close, daemon=True)
        closer.start()
        closer.join(1)

    def run(self) -> None:
        while self._wait_for_work():
            self._busy_since = time.monotonic()
            try:
                self._step()
            except Exception as error:  # whatever a driver raises, the other outputs and the receiver go on
                self._failed(error)
            self._busy_since = math.inf
        self._close()

    def _wait_for_work(self) -> bool:
        with self._changed:
            while True:
                now = time.monotonic()
                self._delivering = self._alarms.take(now)
                other_due = max(self._paused_until, 0.0 if self._lines else self._status_due)
                if self._delivering or other_due <= now:
                    return True
                if self._finishing:
                    return False
                due = min(other_due, self._alarms.next_due())
                self._changed.wait(None if due == math.inf else due - now)

    def _step(self) -> None:
        if not self._is_open:
            self.output.open(self._context)
            self._is_open = True
        with self._changed:
            delivery = self._delivering
            status = self._status if self._status_due <= time.monotonic() else None
            line = self._lines.popleft() if self._lines and not delivery else None
            if status or not self._status:
                self._status_due = math.inf
        if delivery:
            self.output.on_alarm(delivery.event)
            self._delivering = None
            self._owes_an_event &= self.output.check_proves_delivery  # it may have had nothing to send for this one
        if line:
            self.output.on_line(line)
        again_s = self.output.on_status(status) if status else None
        with self._changed:
            if again_s is not None and not self._finishing:
                self._status_due = min(self._status_due, time.monotonic() + again_s)
            has_waiting = self._alarms.next_due() < math.inf
        if self._owes_an_event and self.output.check_proves_delivery and not has_waiting:
            self.output.check()
            self._owes_an_event = False
        if not self._owes_an_event:
            self._failure = ""
            self._pause_s = FIRST_REOPEN_S

    def _failed(self, error: Exception) -> None:
        log.debug("the %s failed", self.output.name, exc_info=True)
        cause = getattr(error, "strerror", None) or str(error).rstrip(".") or type(error).__name__
        self._failure = f"The {self.output.name} failed: {cause}."
        self._close()
        with self._changed:
            if self._delivering:
                self._owes_an_event = True
                self._alarms.retry(self._delivering, time.monotonic())
            self._status_due = 0.0
            self._paused_until = time.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, MAX_REOPEN_S)

    def _close(self) -> None:
        self._is_open = False
        try:
            self.output.close()
        except Exception:
            log.debug("the %s did not close", self.output.name, exc_info=True)
