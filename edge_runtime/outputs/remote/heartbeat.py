"""Tells a service that the receiver lives, so that the service can tell the family when it no longer does."""

import math
import time
from dataclasses import dataclass, field

from edge_runtime.outputs.base import Output
from edge_runtime.outputs.remote.http_request import Url, connect_only, host_of, request
from edge_runtime.status import ReceiverStatus

EVERY_S = 120.0
HUNG_S = 10.0  # the loop that raises alarms makes a status every second


@dataclass(kw_only=True)
class Heartbeat(Output):
    example = """
# An address to ask every two minutes. The service there raises the alarm when that stops.
# [heartbeat]
# url = "https://checks.example.org/ping/YOUR-CHECK"
"""

    url: Url = field(repr=False)

    def __post_init__(self) -> None:
        self._sent_at = -math.inf

    @property
    def name(self) -> str:
        return f"heartbeat to {host_of(self.url)}"

    def check(self) -> None:
        connect_only(self.url)  # a request would say that the receiver lives

    def on_status(self, status: ReceiverStatus) -> None:
        others_failed = any(self.name not in problem for problem in status.output_problems)
        can_alarm = status.lag_s < HUNG_S and (status.audible or not others_failed)
        if can_alarm and status.readings and time.monotonic() - self._sent_at >= EVERY_S:
            request("GET", self.url)
            self._sent_at = time.monotonic()
