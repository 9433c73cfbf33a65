"""What every route to a phone shares: when to send, when to take back, and snoozing on an acknowledgement."""

import hashlib
import logging
import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated

from edge_runtime.alarms.events import MEASURED_LOWS, AlarmEvent, AlarmName
from edge_runtime.control import Snooze
from edge_runtime.forecast.line import Alert
from edge_runtime.outputs.base import Output, OutputContext
from edge_runtime.outputs.message_log import ANNOUNCE
from edge_runtime.outputs.remote.http_request import Url
from edge_runtime.outputs.remote.notification import Notification, notification_of
from edge_runtime.status import ReceiverStatus
from firmware_bridge.errors import InputError

LOW_ALARMS = (*MEASURED_LOWS, "low_soon")
# Free services allow some 250 messages a day, so not every repeat is sent.
RESEND_S = {"urgent_low": 120, "low": 300}
RESEND_OTHERS_S = 1800
ASK_FOR_ANSWERS_S = 10.0

log = logging.getLogger(__name__)


@dataclass
class Unanswered:
    """An alarm that is sounding."""

    event: AlarmEvent  # its newest
    since: datetime
    sent: AlarmEvent | None = None


@dataclass(kw_only=True)
class Notifier(Output):
    audible = True

    url: Url = field(repr=False)
    after_minutes: Annotated[float, 0, 240] = 0  # only if nobody has snoozed by then
    alarms: tuple[Alert, ...] = ()  # by default, all
    title: str = "edgepred"  # tells two receivers apart

    def __post_init__(self) -> None:
        self._unanswered: dict[AlarmName, Unanswered] = {}
        self._replaced: Unanswered | None = None
        self._asked_at = 0.0

    def send(self, notification: Notification) -> None:
        """It takes the place of the last one of its alarm, where the service can do that."""
        raise NotImplementedError

    def withdraw(self, alarm: AlarmName) -> None:
        raise NotImplementedError

    def is_acknowledged(self, alarm: AlarmName) -> bool:
        return False

    def tag(self, alarm: AlarmName) -> str:
        """The same after a restart, so that a notification from before can still be taken back."""
        return f"edgepred-{hashlib.sha256(self.title.encode()).hexdigest()[:6]}-{alarm}"

    def open(self, context: OutputContext) -> None:
        self._context = context

    def on_alarm(self, event: AlarmEvent) -> None:
        if event.alarm == "test":
            if event.level:  # it is not taken back, or it would be gone before anyone had looked
                self._notify(event)
        elif event.level:
            self._sounding(event)
        else:
            self._ended(event)

    def on_status(self, status: ReceiverStatus) -> None:
        sounding = {alarm.alarm for alarm in status.alarms if alarm.level}
        for name, unanswered in list(self._unanswered.items()):
            if name in sounding:
                self._send_if_due(unanswered, status.now)
        if time.monotonic() - self._asked_at >= ASK_FOR_ANSWERS_S:
            self._snooze_acknowledged(
                [name for name, each in self._unanswered.items() if each.sent and name in sounding]
            )
            self._asked_at = time.monotonic()

    def _sounding(self, event: AlarmEvent) -> None:
        unanswered = self._unanswered.setdefault(event.alarm, Unanswered(event, event.time))
        unanswered.event = event
        # A low that gets worse is still the same low, which nobody has answered.
        for other in (*self._unanswered.values(), self._replaced):
            is_current = other and (other is not self._replaced or other.event.time == event.time)
            if other and is_current and event.alarm in LOW_ALARMS and other.event.alarm in LOW_ALARMS:
                unanswered.since = min(unanswered.since, other.since)
        self._send_if_due(unanswered, event.time)

    def _send_if_due(self, unanswered: Unanswered, now: datetime) -> None:
        event = unanswered.event
        sent = unanswered.sent
        if self.alarms and event.alarm not in self.alarms:
            return
        if sent is None:
            is_due = abs((now - unanswered.since).total_seconds()) >= 60 * self.after_minutes  # a clock may be set back
        else:
            waited_s = abs((event.time - sent.time).total_seconds())
            is_due = event.level > sent.level or waited_s >= RESEND_S.get(event.alarm, RESEND_OTHERS_S)
        if is_due:
            self._notify(event)
            unanswered.sent = event

    def _ended(self, event: AlarmEvent) -> None:
        unanswered = self._unanswered.get(event.alarm)
        was_told = bool(unanswered and unanswered.sent)
        # After a restart, or an urgent low that eased, the phone may have been told without our knowing.
        may_be_told = not self.after_minutes and (not self.alarms or event.alarm in self.alarms)
        if event.action == "replaced" and (was_told or may_be_told):
            self.withdraw(event.alarm)
        elif was_told or (may_be_told and event.action == "cleared"):
            self._notify(event)
        self._unanswered.pop(event.alarm, None)
        if unanswered and event.action == "replaced":
            self._replaced = Unanswered(event, unanswered.since)

    def _notify(self, event: AlarmEvent) -> None:
        self.send(notification_of(event, self._context.unit, self.title))

    def _snooze_acknowledged(self, alarms: list[AlarmName]) -> None:
        for alarm in filter(self.is_acknowledged, alarms):
            try:
                log.log(ANNOUNCE, "From the %s: %s", self.name, self._context.control(Snooze(alarm=alarm)))
            except InputError as error:
                log.info("an acknowledgement came too late: %s", error)
