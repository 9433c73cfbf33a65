"""Notifications through Pushover. A low is an emergency message, which the service repeats until it is acknowledged."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from edge_runtime.alarms.events import AlarmName
from edge_runtime.outputs.base import OutputContext
from edge_runtime.outputs.remote.http_request import Url, host_of, request, secret_in
from edge_runtime.outputs.remote.notification import Notification
from edge_runtime.outputs.remote.notifier import Notifier

PRIORITIES = {"wake": 2, "prompt": 1, "ordinary": 0, "quiet": -1}
RETRY_S = 60
EXPIRE_S = 3000  # the service stops after 50 repeats anyway
TEST_EXPIRE_S = 60


@dataclass(kw_only=True)
class Pushover(Notifier):
    example = """
# [[notify]]
# kind = "pushover"
# token_file = "pushover-token.txt"
# user_file = "pushover-user.txt"
"""

    url: Url = field(default="https://api.pushover.net", repr=False)
    token_file: Path
    user_file: Path

    def __post_init__(self) -> None:
        super().__post_init__()
        self._api = self.url.removesuffix("/1/messages.json").rstrip("/") + "/1"
        self._receipts: dict[AlarmName, str] = {}

    @property
    def name(self) -> str:
        return f"Pushover route to {host_of(self.url)}"

    def check(self) -> None:
        request("POST", f"{self._api}/users/validate.json", form=self._read_keys())

    def open(self, context: OutputContext) -> None:
        super().open(context)
        self._keys = self._read_keys()

    def send(self, notification: Notification) -> None:
        alarm = notification.alarm
        is_emergency = notification.urgency == "wake"
        if notification.urgency == "quiet":
            self.withdraw(alarm)
        elif is_emergency and alarm in self._receipts:
            return  # the last one is still ringing
        form: dict[str, Any] = self._keys | {"title": notification.title, "message": notification.text}
        form["priority"] = PRIORITIES[notification.urgency]
        if is_emergency:
            form |= {
                "retry": RETRY_S,
                "expire": TEST_EXPIRE_S if alarm == "test" else EXPIRE_S,
                "tags": self.tag(alarm),
            }
        reply = json.loads(request("POST", f"{self._api}/messages.json", form=form))
        if "receipt" in reply and alarm != "test":
            self._receipts[alarm] = str(reply["receipt"])

    def withdraw(self, alarm: AlarmName) -> None:
        self._receipts.pop(alarm, None)
        url = f"{self._api}/receipts/cancel_by_tag/{self.tag(alarm)}.json"
        request("POST", url, form={"token": self._keys["token"]})

    def is_acknowledged(self, alarm: AlarmName) -> bool:
        if alarm not in self._receipts:
            return False
        query = urlencode({"token": self._keys["token"]})
        receipt = json.loads(request("GET", f"{self._api}/receipts/{quote(self._receipts[alarm], '')}.json?{query}"))
        if receipt.get("acknowledged") or receipt.get("expired"):
            del self._receipts[alarm]  # it rings no more, so the alarm's next repeat is sent
        return bool(receipt.get("acknowledged"))

    def _read_keys(self) -> dict[str, str]:
        return {"token": secret_in(self.token_file, "token_file"), "user": secret_in(self.user_file, "user_file")}
