"""Notifications through Home Assistant's companion app, which can pass a phone's silent switch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edge_runtime.alarms.events import AlarmName
from edge_runtime.outputs.base import OutputContext
from edge_runtime.outputs.remote.http_request import bearer, host_of, request
from edge_runtime.outputs.remote.notification import Notification
from edge_runtime.outputs.remote.notifier import Notifier
from firmware_bridge.errors import InputError

SERVICE_PATH = "/api/services/notify/"
SNOOZE_BUTTON = {"action": "EDGEPRED_SNOOZE", "title": "Snooze"}
AT_ONCE = {"ttl": 0, "priority": "high"}  # or an idle Android phone may hold it back
# `push` is for an iPhone, and the rest for Android. Each ignores the other's.
DELIVERY: dict[str, dict[str, Any]] = {
    "wake": AT_ONCE | {"channel": "alarm_stream", "push": {"sound": {"name": "default", "critical": 1, "volume": 1.0}}},
    "prompt": AT_ONCE | {"push": {"interruption-level": "time-sensitive"}},
    "ordinary": {},
    "quiet": {"channel": "edgepred updates", "importance": "low", "push": {"interruption-level": "passive"}},
}


@dataclass(kw_only=True)
class HomeAssistant(Notifier):
    example = """
# [[notify]]
# kind = "home_assistant"
# url = "http://homeassistant.local:8123/api/services/notify/mobile_app_PHONE"
# token_file = "home-assistant-token.txt"
"""

    token_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if "/api/" not in self.url:
            raise InputError(f"notify.url must name the phone's service, as in {SERVICE_PATH}mobile_app_PHONE.")

    @property
    def name(self) -> str:
        return f"Home Assistant route to {host_of(self.url)}"

    def check(self) -> None:
        request("GET", self.url.partition("/api/")[0] + "/api/", headers=bearer(self.token_file))

    def open(self, context: OutputContext) -> None:
        super().open(context)
        self._headers = bearer(self.token_file)

    def send(self, notification: Notification) -> None:
        data = {"tag": self.tag(notification.alarm), **DELIVERY[notification.urgency]}
        if notification.urgency != "quiet":
            data["actions"] = [SNOOZE_BUTTON]
        self._call({"title": notification.title, "message": notification.text, "data": data})

    def withdraw(self, alarm: AlarmName) -> None:
        self._call({"message": "clear_notification", "data": {"tag": self.tag(alarm)}})

    def _call(self, data: dict[str, Any]) -> None:
        request("POST", self.url, headers=self._headers, data=data)
